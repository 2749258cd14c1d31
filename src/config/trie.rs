//! Finds every stored key that a text begins with, in time that depends on the text alone.

/// Feed it reversed bytes to match endings. Bytes with no fork among them share a node, since with
/// many routes each node visited is a cache miss.
#[derive(Debug)]
pub(super) struct Trie<T> {
    /// What follows the label that leads here.
    stem: Vec<u8>,
    value: Option<T>,
    labels: Vec<u8>,
    children: Vec<Trie<T>>,
}

impl<T> Trie<T> {
    /// The place of the value for `key`.
    pub(super) fn slot(&mut self, key: impl Iterator<Item = u8>) -> &mut Option<T> {
        let (mut node, mut key) = (self, key.peekable());
        loop {
            let stem = node.stem.iter();
            let shared = stem.take_while(|byte| key.next_if_eq(*byte).is_some());
            let shared = shared.count();
            node.split(shared);
            let Some(label) = key.next() else {
                return &mut node.value;
            };
            match node.position(label) {
                Some(position) => node = &mut node.children[position],
                None => {
                    let leaf = Self {
                        stem: key.collect(),
                        ..Self::default()
                    };
                    node.labels.push(label);
                    return &mut node.children.push_mut(leaf).value;
                }
            }
        }
    }

    /// The length and value of each key that `text` begins with, shortest first.
    pub(super) fn prefixes(
        &self,
        mut text: impl Iterator<Item = u8>,
    ) -> impl Iterator<Item = (usize, &T)> {
        std::iter::successors(Some((0, self)), move |(length, node)| {
            let child = node.children.get(node.position(text.next()?)?)?;
            let follows = child.stem.iter().all(|byte| text.next() == Some(*byte));
            follows.then_some((length + 1 + child.stem.len(), child))
        })
        .filter_map(|(length, node)| Some((length, node.value.as_ref()?)))
    }

    /// Ends this node after `length` bytes of its stem, and moves all the rest into a child.
    fn split(&mut self, length: usize) {
        let Some(&label) = self.stem.get(length) else {
            return;
        };
        let mut child = std::mem::take(self);
        self.stem = child.stem.drain(..=length).take(length).collect();
        (self.labels, self.children) = (vec![label], vec![child]);
    }

    fn position(&self, byte: u8) -> Option<usize> {
        self.labels.iter().position(|label| *label == byte)
    }
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self {
            stem: Vec::new(),
            value: None,
            labels: Vec::new(),
            children: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_scan_of_the_keys_would() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || Vec::from_iter((0..random.usize(..8)).map(|_| random.u8(..2)));
        for _ in 0..500 {
            let mut keys = Vec::from_iter((0..10).map(|_| word()));
            let mut trie = Trie::default();
            for key in &keys {
                *trie.slot(key.iter().copied()) = Some(key.clone());
            }
            keys.sort();
            keys.dedup();
            for text in (0..10).map(|_| word()).chain(keys.clone()) {
                let scanned = keys.iter().filter(|key| text.starts_with(key));
                let found = trie.prefixes(text.iter().copied());
                assert!(found.eq(scanned.map(|key| (key.len(), key))));
            }
        }
    }
}
