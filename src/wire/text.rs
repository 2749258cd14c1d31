//! The few operations on text that every request repeats, in forms that are quick for short ASCII.

/// As `str::split_once`, for an ASCII separator.
pub(crate) fn split_once(text: &str, separator: u8) -> Option<(&str, &str)> {
    let index = memchr::memchr(separator, text.as_bytes())?;
    Some((text.get(..index)?, text.get(index + 1..)?))
}

/// As `str::split`, for an ASCII separator.
pub(crate) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some((item, more)) = split_once(text, separator) else {
            return Some(text);
        };
        rest = Some(more);
        Some(item)
    })
}

/// Whether every byte passes. It does not stop early, so that it compiles to vector instructions.
pub(crate) fn all(bytes: impl AsRef<[u8]>, passes: impl Fn(u8) -> bool) -> bool {
    (bytes.as_ref().iter()).fold(true, |all, byte| all & passes(*byte))
}

/// Up to 32 bytes in lower-case hex, on the stack.
#[derive(Clone, Copy)]
pub(crate) struct Hex {
    digits: [[u8; 2]; 32],
    length: usize,
}

impl Hex {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut digits = [[0; 2]; 32];
        debug_assert!(bytes.len() <= digits.len());
        let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
        for (pair, byte) in digits.iter_mut().zip(bytes) {
            *pair = [digit(byte >> 4), digit(byte & 15)];
        }
        let length = bytes.len().min(digits.len());
        Self { digits, length }
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.digits[..self.length].as_flattened()
    }

    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(self.as_bytes()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splitting_agrees_with_the_standard_library() {
        for text in ["", "&", "a", "a&", "&é", "a=b&&中&c"] {
            assert!(split(text, b'&').eq(text.split('&')), "{text}");
            assert_eq!(split_once(text, b'&'), text.split_once('&'));
        }
    }

    #[test]
    fn every_byte_has_its_usual_hex() {
        for bytes in Vec::from_iter(0..=255).chunks(20) {
            assert_eq!(Hex::new(bytes).as_str(), hex::encode(bytes));
        }
    }
}
