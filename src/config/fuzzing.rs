//! The promises of the policy and token parsers. The targets in `fuzz/` check them at length, and a
//! test here checks them on mutations of the same seeds.

use std::time::UNIX_EPOCH;

use http::HeaderMap;
use miniz_oxide::deflate::compress_to_vec;

use super::Peer;
use super::policy::{Effect, Facts, Policy, Request, Subject, Verdict};
use crate::dialect::{self, OperationName};
use crate::signature::token::TokenSecret;
use crate::wire::Query;

/// Returns how many grammars could read the policy.
pub(crate) fn policy(input: &[u8]) -> usize {
    let text = String::from_utf8_lossy(input);
    let facts = &Facts {
        peer: Peer::default(),
        headers: &HeaderMap::new(),
        query: &Query::default(),
        prefix: "x-amz-",
        now: UNIX_EPOCH,
    };
    let readers = dialect::ALL
        .iter()
        .flat_map(|it| [(it.policy, None), (it.policy, Some("100"))]);
    let policies = readers.filter_map(|(grammar, account)| {
        Policy::parse(
            grammar,
            Subject {
                region: None,
                account,
            },
            &text,
        )
        .ok()
    });
    let check = |policy: &Policy| {
        for &operation in OperationName::ALL {
            let request = Request {
                operation,
                acl_of: None,
                is_read: true,
                bucket: "photos-1250000000",
                key: if operation.is_on_bucket() { "" } else { "up/a" },
                version: None,
                facts,
            };
            if let Verdict::Allowed = policy.judge(&request) {
                assert_ne!(operation, OperationName::Other);
                assert!(
                    policy
                        .statements()
                        .iter()
                        .any(|it| it.effect == Effect::Allow)
                );
                assert!(policy.denial(&request, None).is_none());
            }
        }
    };
    policies.inspect(check).count()
}

/// The input is tried as a token, and is then sealed so that it gets read as claims. Returns whether
/// they were valid.
pub(crate) fn token(input: &[u8]) -> bool {
    let (secret, other) = (TokenSecret::new("one"), TokenSecret::new("another"));
    assert!(secret.open("id", &String::from_utf8_lossy(input)).is_none());
    drop(
        secret
            .seal("raw", input.to_vec())
            .map(|token| secret.open("raw", &token)),
    );

    let token = secret
        .seal("id", compress_to_vec(input, 1))
        .unwrap_or_default();
    let place = input.len() % token.len();
    let mut changed = token.clone();
    changed.replace_range(
        place..=place,
        if token[place..].starts_with('A') {
            "B"
        } else {
            "A"
        },
    );
    assert!(secret.open("id", &changed).is_none());
    assert!(secret.open("id", &token[..place]).is_none());
    assert!(secret.open("other id", &token).is_none());
    assert!(other.open("id", &token).is_none());
    secret.open("id", &token).is_some()
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    #[test]
    fn mutated_policies_keep_the_promises() {
        mutate("policy", |input| policy(input) > 0);
    }

    #[test]
    fn mutated_tokens_keep_the_promises() {
        mutate("token", token);
    }

    /// Each seed must be valid, and some of the mutations too.
    fn mutate(target: &str, is_valid: impl Fn(&[u8]) -> bool) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("fuzz/seeds")
            .join(target);
        let mut valid = 0;
        for entry in fs::read_dir(folder).unwrap() {
            let seed = fs::read(entry.unwrap().path()).unwrap();
            assert!(is_valid(&seed), "{}", String::from_utf8_lossy(&seed));
            let mut random = fastrand::Rng::with_seed(seed.len() as u64);
            for _ in 0..100 {
                let mut input = seed.clone();
                let start = random.usize(..input.len());
                let end = input.len().min(start + random.usize(..4));
                let pieces = [
                    "", "*", "?", ":", "/", "${", "%", "\\u0000", "中", "[", "\"", "9",
                ];
                input.splice(start..end, random.choice(pieces).unwrap().bytes());
                valid += usize::from(is_valid(&input));
            }
        }
        assert!(valid > 10, "{valid}");
    }
}
