//! The key that a COS signature is made with.

use std::cell::RefCell;

use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use sha1::Sha1;

use crate::signature::Credentials;
use crate::signature::canonical::keyed;
use crate::wire::text::Hex;

/// The key for one `q-key-time`. An application may hand it out in place of its secret.
///
/// SDKs make that time from their clock's second, so a busy caller repeats it. It changes too often
/// for threads to share the key.
pub(in crate::signature) fn signing_key(credentials: &Credentials, key_time: &str) -> Hmac<Sha1> {
    LAST.with_borrow_mut(|last| match last {
        Some((serial, time, key)) if *serial == credentials.serial && **time == *key_time => {
            key.clone()
        }
        _ => {
            let secret = credentials.sha1().chain(key_time).finalize_fixed();
            let key = keyed(Hex::new(&secret).as_bytes());
            let time = key_time.try_into().ok();
            *last = time.map(|time| (credentials.serial, time, key.clone()));
            key
        }
    })
}

/// The serial of a key pair, a `start;end` in seconds, and the key for the two.
type Derived = (usize, arrayvec::ArrayString<24>, Hmac<Sha1>);

thread_local!(static LAST: RefCell<Option<Derived>> = const { RefCell::new(None) });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_used_again_only_for_its_own_secret_and_time() {
        let long = "00000000000000000001;00000000000000000002";
        let pairs = ["old", "new"].map(|secret| Credentials::new("id".into(), secret.into(), None));
        for (pair, time) in [
            (0, "1;2"),
            (0, "1;2"),
            (1, "1;2"),
            (1, "1;3"),
            (1, long),
            (1, "1;3"),
        ] {
            let secret = keyed::<Sha1>(pairs[pair].secret_key().as_bytes()).chain(time);
            let expected = keyed::<Sha1>(hex::encode(secret.finalize_fixed()).as_bytes());
            let key = signing_key(&pairs[pair], time);
            assert_eq!(key.finalize_fixed(), expected.finalize_fixed());
        }
    }
}
