//! The canonical request whose hash a V4 signature signs.

use http::HeaderMap;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::dialect::signing::{Layout, V4Variant};
use crate::signature::Target;
use crate::signature::canonical::{
    Canonical, SignedHeaders, by_encoding, host_without_port, joined,
};
use crate::wire::{all_bytes, percent};

pub(in crate::signature) struct CanonicalRequest<'a, 'h> {
    pub(in crate::signature) variant: &'static V4Variant,
    pub(in crate::signature) target: &'a Target<'a>,
    pub(in crate::signature) headers: &'a HeaderMap,
    pub(in crate::signature) signed: &'a SignedHeaders<'h>,
    /// The header names that the signature lists, sorted and joined by `;`.
    pub(in crate::signature) listed: &'a str,
    pub(in crate::signature) payload: &'a str,
}

/// The ways in which an SDK departs from its vendor's documents. The default is none.
#[derive(Clone, Copy, Default)]
pub(in crate::signature) struct SdkQuirks {
    /// The Host is signed without the port that it is sent with.
    portless: bool,
    /// AWS layout: the path is signed as sent, however that was encoded (boto3).
    /// OSS layout: an empty parameter that is no sub-resource keeps its `=` (Node).
    literal_target: bool,
    /// Runs of spaces in a header are signed as sent (OBS).
    literal_spaces: bool,
}

impl SdkQuirks {
    /// The documented form first.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..8).map(|bits| Self {
            portless: bits & 1 != 0,
            literal_target: bits & 2 != 0,
            literal_spaces: bits & 4 != 0,
        })
    }
}

impl CanonicalRequest<'_, '_> {
    pub(in crate::signature) fn hash(&self, quirks: SdkQuirks) -> [u8; 32] {
        let mut out = Canonical::new();
        out.text([self.target.method.as_str(), "\n"]);
        self.write_path(quirks, &mut out);
        out.text(["\n"]);
        self.write_query(quirks, &mut out);
        out.text(["\n"]);
        self.write_headers(quirks, &mut out);
        out.text(["\n", self.listed, "\n", self.payload]);
        out.finish(Sha256::new()).into()
    }

    fn write_path(&self, quirks: SdkQuirks, out: &mut Canonical) {
        let Target { path, key, .. } = *self.target;
        match (self.variant.layout, self.target.bucket) {
            (Layout::Aws, _) if quirks.literal_target => out.text([path]),
            // Decoding first is what makes KS3's `/%2F` sign as `//`.
            (Layout::Aws, _) => match percent::decode(path) {
                Ok(path) => out.encoded_path(&path),
                Err(_) => out.text([path]),
            },
            (Layout::Oss, None) => out.text(["/"]),
            (Layout::Oss, Some(bucket)) => {
                out.text(["/", bucket, "/"]);
                out.encoded_path(key);
            }
        }
    }

    fn write_query(&self, quirks: SdkQuirks, out: &mut Canonical) {
        let signature = self.variant.parameters.signature;
        let parameters = self.target.query.iter();
        let mut parameters: SmallVec<[_; 4]> =
            parameters.filter(|(name, _)| *name != signature).collect();
        parameters.sort_unstable_by(|left, right| {
            by_encoding(left.0, right.0).then_with(|| by_encoding(left.1, right.1))
        });
        for (separator, (name, value)) in joined("&", parameters) {
            out.text([separator]);
            out.encoded(name.as_bytes());
            let is_bare = self.variant.bare_parameters.is_some_and(|always| {
                value.is_empty() && (!quirks.literal_target || always.contains(name))
            });
            if !is_bare {
                out.text(["="]);
                out.encoded(value.as_bytes());
            }
        }
    }

    fn write_headers(&self, quirks: SdkQuirks, out: &mut Canonical) {
        let portless = quirks.portless.then(|| host_without_port(self.headers));
        for (name, values) in self.signed.iter() {
            out.text([name, ":"]);
            match portless.flatten() {
                Some(host) if name == "host" => out.text([host]),
                _ if self.variant.layout == Layout::Oss || quirks.literal_spaces => {
                    out.values(values);
                }
                _ => write_collapsed(values, out),
            }
            out.text(["\n"]);
        }
    }
}

/// A header's values with each run of white space as one space.
fn write_collapsed<'v>(values: impl Iterator<Item = &'v [u8]>, out: &mut Canonical) {
    for (comma, value) in joined(",", values) {
        out.text([comma]);
        if all_bytes(value, |byte| byte > b' ') {
            out.bytes(value);
            continue;
        }
        let words = value.split(u8::is_ascii_whitespace);
        for (space, word) in joined(" ", words.filter(|word| !word.is_empty())) {
            out.text([space]);
            out.bytes(word);
        }
    }
}
