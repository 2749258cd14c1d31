//! Finds every stored key that a text begins with, in time that depends on the text alone.

/// Feed it reversed bytes to match endings.
#[derive(Debug)]
pub(super) struct Trie<T> {
    value: Option<T>,
    labels: Vec<u8>,
    children: Vec<Trie<T>>,
}

impl<T> Trie<T> {
    /// The place of the value for `key`.
    pub(super) fn slot(&mut self, key: impl Iterator<Item = u8>) -> &mut Option<T> {
        let node = key.fold(self, |node, byte| {
            let position = node.position(byte).unwrap_or_else(|| {
                node.labels.push(byte);
                node.children.push(Self::default());
                node.children.len() - 1
            });
            &mut node.children[position]
        });
        &mut node.value
    }

    /// The length and value of each key that `text` begins with, shortest first.
    pub(super) fn prefixes(
        &self,
        mut text: impl Iterator<Item = u8>,
    ) -> impl Iterator<Item = (usize, &T)> {
        std::iter::successors(Some(self), move |node| {
            node.children.get(node.position(text.next()?)?)
        })
        .enumerate()
        .filter_map(|(length, node)| Some((length, node.value.as_ref()?)))
    }

    fn position(&self, byte: u8) -> Option<usize> {
        self.labels.iter().position(|label| *label == byte)
    }
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self {
            value: None,
            labels: Vec::new(),
            children: Vec::new(),
        }
    }
}
