//! What the caller's vendor would allow after the calls that have succeeded so far.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::HeaderMap;

use crate::acl::{Acl, Capabilities, Grantee};
use crate::reserved::DROPPED_HEADER;

#[derive(Debug)]
pub(super) struct Expected {
    pub(super) bucket: Stated,
    pub(super) objects: BTreeMap<&'static str, Object>,
}

#[derive(Debug)]
pub(super) struct Object {
    pub(super) acl: Stated,
    pub(super) data: Bytes,
}

/// An ACL, and what is left of it without the losses that the gateway reported.
#[derive(Debug)]
pub(super) struct Stated {
    asked: Acl,
    promised: Acl,
}

impl Stated {
    /// Each step grants to one party only, so the header's grantees need no mapping.
    pub(super) fn new(asked: Acl, reply: &HeaderMap) -> Self {
        let dropped = reply.get(DROPPED_HEADER).and_then(|it| it.to_str().ok());
        let entries = dropped.unwrap_or_default().split(", ");
        let lost = entries.filter_map(|entry| Capabilities::parse(entry.rsplit_once(":can:")?.1));
        let kept = !Capabilities::from_iter(lost);
        let mut promised = asked.restrict(|_| kept);
        promised.inherits &= kept.contains(Capabilities::READ);
        Self { asked, promised }
    }
}

/// Something that a party tries on the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attempt {
    List,
    Write,
    Read(&'static str),
}

impl Expected {
    pub(super) fn new(bucket: Acl) -> Self {
        Self {
            bucket: Stated::new(bucket, &HeaderMap::new()),
            objects: BTreeMap::new(),
        }
    }

    pub(super) fn acl_mut(&mut self, key: &str) -> Option<&mut Stated> {
        match key {
            "" => Some(&mut self.bucket),
            _ => self.objects.get_mut(key).map(|object| &mut object.acl),
        }
    }

    pub(super) fn attempts(&self) -> impl Iterator<Item = Attempt> {
        let reads = self.objects.keys().map(|key| Attempt::Read(key));
        [Attempt::List, Attempt::Write].into_iter().chain(reads)
    }

    /// Whether `party` must be allowed, or must be denied. `None` if it was asked for and dropped.
    pub(super) fn allows(&self, party: &Grantee, attempt: Attempt) -> Option<bool> {
        let by = |choose: fn(&Stated) -> &Acl| {
            let bucket = choose(&self.bucket);
            match attempt {
                Attempt::List => bucket.allows(party).contains(Capabilities::LIST),
                Attempt::Write => bucket.allows(party).contains(Capabilities::WRITE),
                Attempt::Read(key) => self.objects.get(key).is_some_and(|object| {
                    let acl = choose(&object.acl).clone().flatten(bucket);
                    acl.allows(party).contains(Capabilities::READ)
                }),
            }
        };
        let (asked, promised) = (by(|it| &it.asked), by(|it| &it.promised));
        (asked == promised).then_some(asked)
    }
}
