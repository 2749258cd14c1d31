//! What a grant lets someone do, whatever a vendor calls it.

use std::fmt;

use super::ResourceKind;

bitflags::bitflags! {
    /// In a bucket's ACL, the object capabilities are the inheritable ones: they apply to the
    /// objects that inherit.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub(crate) struct Capabilities: u8 {
        const LIST = 1;
        /// Create, overwrite and delete objects.
        const WRITE = 1 << 1;
        const READ_ACL = 1 << 2;
        const WRITE_ACL = 1 << 3;
        const READ = 1 << 4;
        const READ_OBJECT_ACL = 1 << 5;
        const WRITE_OBJECT_ACL = 1 << 6;
        /// Overwrite or delete this one object.
        const OVERWRITE = 1 << 7;
    }
}

impl Capabilities {
    /// Full control of a bucket.
    pub(crate) const BUCKET: Self = Self::LIST
        .union(Self::WRITE)
        .union(Self::READ_ACL)
        .union(Self::WRITE_ACL);
    /// Full control of an object, and the most that an object can inherit.
    pub(crate) const OBJECT: Self = Self::READ
        .union(Self::READ_OBJECT_ACL)
        .union(Self::WRITE_OBJECT_ACL);

    /// Reads the form that `Display` writes.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let named = |name: &str| {
            NAMES
                .iter()
                .find(|entry| entry.1 == name)
                .map(|entry| entry.0)
        };
        text.split('+').map(named).collect()
    }

    /// What these let someone do to a bucket or an object, to follow "may" in a sentence.
    pub(crate) fn describe(self, kind: ResourceKind) -> String {
        let phrases: Vec<&str> = self
            .iter()
            .map(|capability| capability.phrase(kind))
            .collect();
        match phrases.split_last() {
            None => "do nothing".to_owned(),
            Some((last, [])) => (*last).to_owned(),
            Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
        }
    }

    /// Adds their names, joined by `+`.
    pub(super) fn write(self, out: &mut String) {
        let start = out.len();
        for (_, name) in NAMES.iter().filter(|entry| self.contains(entry.0)) {
            if out.len() > start {
                out.push('+');
            }
            out.push_str(name);
        }
    }

    fn phrase(self, kind: ResourceKind) -> &'static str {
        match (self, kind) {
            (Self::LIST, _) => "list the keys",
            (Self::WRITE, _) => "write and delete objects",
            (Self::READ_ACL, _) | (Self::READ_OBJECT_ACL, ResourceKind::Object) => "read the ACL",
            (Self::WRITE_ACL, _) | (Self::WRITE_OBJECT_ACL, ResourceKind::Object) => {
                "change the ACL"
            }
            (Self::READ, ResourceKind::Bucket) => "read the objects",
            (Self::READ, ResourceKind::Object) => "read the object",
            (Self::READ_OBJECT_ACL, ResourceKind::Bucket) => "read the objects' ACLs",
            (Self::WRITE_OBJECT_ACL, ResourceKind::Bucket) => "change the objects' ACLs",
            _ => "overwrite and delete the object",
        }
    }
}

/// Names joined by `+`, such as `list+read`.
impl fmt::Display for Capabilities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write(&mut text);
        f.write_str(&text)
    }
}

/// These names are stored in journals and metadata, so they never change.
const NAMES: [(Capabilities, &str); 8] = [
    (Capabilities::LIST, "list"),
    (Capabilities::WRITE, "write"),
    (Capabilities::READ_ACL, "read-acl"),
    (Capabilities::WRITE_ACL, "write-acl"),
    (Capabilities::READ, "read"),
    (Capabilities::READ_OBJECT_ACL, "read-object-acl"),
    (Capabilities::WRITE_OBJECT_ACL, "write-object-acl"),
    (Capabilities::OVERWRITE, "overwrite"),
];
