//! The text form of an ACL, for wherever one must be written down outside any dialect: synthetic
//! ids, object metadata, journals and audit records. It is stored, so it may grow but never change.
//!
//! `aclbridge:owner:can:read,aclbridge:id:alt:can:read+read-object-acl,aclbridge:inherit`

use std::borrow::Cow;
use std::fmt;

use super::{Acl, Capabilities, Grantee, ResourceKind};
use crate::wire::{all_bytes, has_byte, quoted};

impl Acl {
    /// ASCII without spaces or quotes, whatever the ids hold.
    pub(crate) fn to_text(&self) -> String {
        let mut text = String::with_capacity(USUAL_TEXT);
        if let Some(id) = self.owner() {
            text.extend([OWNED_BY, &escape(id), ","]);
        }
        for (grantee, held) in self.grants() {
            write_entry(grantee, Some(held), &mut text);
            text.push(',');
        }
        if self.inherits {
            text.extend([Entry::INHERIT, ","]);
        }
        text.pop();
        text
    }

    /// Reads the form that `Display` writes.
    pub(crate) fn parse(kind: ResourceKind, text: &str) -> Result<Self, NotAnAcl> {
        let mut acl = Self::empty(kind);
        for item in text.split(',').filter(|item| !item.is_empty()) {
            if item == Entry::INHERIT && kind == ResourceKind::Object {
                acl.inherits = true;
            } else if let Some(id) = item.strip_prefix(OWNED_BY) {
                acl.set_owner(&unescape(id).ok_or_else(|| NotAnAcl(item.to_owned()))?);
            } else {
                let entry = Entry::parse(kind, item)?;
                acl.grant(
                    entry.grantee,
                    entry
                        .capabilities
                        .ok_or_else(|| NotAnAcl(item.to_owned()))?,
                );
            }
        }
        Ok(acl)
    }
}

impl fmt::Display for Acl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_text())
    }
}

/// One grantee, and perhaps what it holds. On its own this is a synthetic grantee id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) grantee: Grantee,
    pub(crate) capabilities: Option<Capabilities>,
}

impl Entry {
    /// What every entry starts with, and no vendor's id does.
    pub(crate) const PREFIX: &str = "aclbridge:";
    /// Says that an object inherits. It names no grantee, but can stand where one does.
    pub(crate) const INHERIT: &str = "aclbridge:inherit";

    pub(crate) fn parse(kind: ResourceKind, text: &str) -> Result<Self, NotAnAcl> {
        Self::try_parse(kind, text).ok_or_else(|| NotAnAcl(text.to_owned()))
    }

    pub(crate) fn text(grantee: &Grantee, held: Option<Capabilities>) -> String {
        let mut text = String::new();
        write_entry(grantee, held, &mut text);
        text
    }

    pub(crate) fn try_parse(kind: ResourceKind, text: &str) -> Option<Self> {
        let words: Vec<&str> = text.strip_prefix(Self::PREFIX)?.split(':').collect();
        let (grantee, rest) = match words.as_slice() {
            ["owner", rest @ ..] => (Grantee::Owner, rest),
            ["bucket-owner", rest @ ..] if kind == ResourceKind::Object => {
                (Grantee::BucketOwner, rest)
            }
            ["everyone", rest @ ..] => (Grantee::Everyone, rest),
            ["signed-in", rest @ ..] => (Grantee::SignedIn, rest),
            ["log-delivery", rest @ ..] => (Grantee::LogDelivery, rest),
            ["id", id, rest @ ..] => (Grantee::Account(unescape(id)?), rest),
            ["other", name, rest @ ..] => (Grantee::Other(unescape(name)?), rest),
            _ => return None,
        };
        let foreign = kind.choose(Capabilities::OVERWRITE, Capabilities::BUCKET);
        let capabilities = match rest {
            [] => None,
            ["can", names] => {
                Some(Capabilities::parse(names).filter(|held| !held.intersects(foreign))?)
            }
            _ => return None,
        };
        Some(Self {
            grantee,
            capabilities,
        })
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Self::text(&self.grantee, self.capabilities))
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} is not a grant as aclbridge writes them", quoted(.0))]
pub(crate) struct NotAnAcl(String);

fn write_entry(grantee: &Grantee, held: Option<Capabilities>, out: &mut String) {
    let (word, id) = match grantee {
        Grantee::Owner => ("owner", ""),
        Grantee::BucketOwner => ("bucket-owner", ""),
        Grantee::Everyone => ("everyone", ""),
        Grantee::SignedIn => ("signed-in", ""),
        Grantee::LogDelivery => ("log-delivery", ""),
        Grantee::Account(id) => ("id:", id.as_str()),
        Grantee::Other(name) => ("other:", name.as_str()),
    };
    out.push_str(Entry::PREFIX);
    out.push_str(word);
    if !id.is_empty() {
        out.push_str(&escape(id));
    }
    if let Some(held) = held {
        out.push_str(":can:");
        held.write(out);
    }
}

/// Percent-encoding with `.` for `%`, which SDKs would encode again.
fn escape(id: &str) -> Cow<'_, str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'_');
    if all_bytes(id.as_bytes(), is_plain) && !(has_byte(id, b'y') && id.contains("type")) {
        return id.into();
    }
    let escaped = id.bytes().map(|byte| match byte {
        _ if is_plain(byte) => char::from(byte).to_string(),
        _ => format!(".{byte:02X}"),
    });
    // One SDK capitalises every "type" in a reply, even inside a value.
    String::from_iter(escaped).replace("type", ".74ype").into()
}

fn unescape(text: &str) -> Option<String> {
    let mut pieces = text.split('.');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (code, literal) = piece.split_at_checked(2)?;
        bytes.extend(hex::decode(code).ok()?);
        bytes.extend(literal.as_bytes());
    }
    String::from_utf8(bytes).ok().filter(|id| !id.is_empty())
}

const USUAL_TEXT: usize = 512;
const OWNED_BY: &str = "aclbridge:owned-by:";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_keeps_its_meaning() {
        let text = "aclbridge:owned-by:main,aclbridge:owner:can:read+read-object-acl+write-object-acl,\
                    aclbridge:everyone:can:read+overwrite,aclbridge:id:tenant.24alt:can:read-object-acl,\
                    aclbridge:inherit";
        let mut acl = Acl::private(ResourceKind::Object);
        acl.set_owner("main");
        acl.grant(
            Grantee::Everyone,
            Capabilities::READ | Capabilities::OVERWRITE,
        );
        acl.grant(
            Grantee::Account("tenant$alt".into()),
            Capabilities::READ_OBJECT_ACL,
        );
        acl.inherits = true;

        assert_eq!(acl.to_string(), text);
        assert_eq!(Acl::parse(ResourceKind::Object, text), Ok(acl));
    }

    #[test]
    fn any_id_survives_as_plain_ascii() {
        for id in [
            "a,b:can:read",
            "can",
            "prototype",
            "中文 \"<&>\"\r\n",
            ".41",
            "aclbridge:id:x",
        ] {
            let entry = Entry {
                grantee: Grantee::Account(id.into()),
                capabilities: Some(Capabilities::LIST),
            };
            let text = entry.to_string();
            assert!(
                text.bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b":-_.".contains(&byte)),
                "{text}"
            );
            assert!(!text.contains("type"));
            assert_eq!(Entry::parse(ResourceKind::Bucket, &text), Ok(entry));
        }
    }

    #[test]
    fn damaged_entries_are_refused() {
        for text in [
            "id:alt",
            "aclbridge:id:",
            "aclbridge:id:a.4",
            "aclbridge:id:a:can:fly",
            "aclbridge:id:a:can:list",
        ] {
            assert_eq!(
                Entry::parse(ResourceKind::Object, text),
                Err(NotAnAcl(text.into()))
            );
        }
    }
}
