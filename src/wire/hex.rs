//! A hash or an id in lower-case hexadecimal, with no allocation.

use std::fmt;

#[derive(Clone, Copy)]
pub(crate) struct Hex<const N: usize>([[u8; 2]; N]);

impl<const N: usize> Hex<N> {
    pub(crate) fn of(bytes: impl Into<[u8; N]>) -> Self {
        // Arithmetic, unlike a table, lets the compiler convert many bytes at once.
        let digit = |half: u8| half + if half < 10 { b'0' } else { b'a' - 10 };
        Self(
            bytes
                .into()
                .map(|byte| [digit(byte >> 4), digit(byte & 15)]),
        )
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }
}

impl<const N: usize> fmt::Display for Hex<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(str::from_utf8(self.as_bytes()).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_written_as_the_hex_crate_writes_it() {
        let bytes: [u8; 256] = std::array::from_fn(|byte| byte as u8);
        assert_eq!(Hex::<256>::of(bytes).to_string(), hex::encode(bytes));
    }
}
