//! Spells an ACL as a document.

use http::{HeaderMap, HeaderValue};

use super::Author;
use crate::acl::format::{GrantStyle, Rules};
use crate::acl::{Acl, Grantee, ResourceKind};
use crate::wire::xml::Writer;

impl Rules {
    /// The reply to a caller's `GET ?acl`.
    pub(crate) fn write_reply(&self, acl: &Acl) -> (HeaderMap, String) {
        let mut headers = HeaderMap::new();
        // Beside grants, a caller who replayed this header would drop them.
        if let Some((header, name)) = self.inheritance_flag(acl.kind)
            && acl.inherits
            && !acl.is_shared()
        {
            headers.insert(header, HeaderValue::from_static(name));
        }
        (headers, self.write_document(acl, Author::Store))
    }

    /// The body of a `PUT ?acl` to a store. `acl` must name its owner.
    pub(crate) fn write_body(&self, acl: &Acl) -> String {
        self.write_document(acl, Author::Caller)
    }

    /// How many grants it takes to spell `acl`.
    pub(crate) fn count_grants(&self, acl: &Acl) -> usize {
        let listed = acl
            .grants()
            .filter(|(grantee, _)| **grantee != Grantee::BucketOwner);
        listed
            .map(|(grantee, held)| self.spell(acl.kind, grantee, held).len())
            .sum()
    }

    fn write_document(&self, acl: &Acl, author: Author) -> String {
        Writer::document("AccessControlPolicy", self.document.namespace, |out| {
            let owner = acl.owner().unwrap_or_default();
            out.element("Owner", &[], |out| {
                self.write_account(acl, owner, author, out)
            });
            if self.has_delivered_element() && acl.kind == ResourceKind::Object {
                write_delivered(acl.inherits, out);
            }
            out.element("AccessControlList", &[], |out| match self.document.grants {
                GrantStyle::CannedName => out.leaf("Grant", &self.canned_or_synthetic_ids(acl)),
                _ => self.write_grants(acl, author, out),
            });
        })
    }

    fn write_grants(&self, acl: &Acl, author: Author, out: &mut Writer) {
        for (grantee, permission) in self.spell_all(acl, acl.grants()) {
            let party = match grantee {
                Grantee::Owner => acl.owner().map(Party::Account),
                Grantee::Account(id) => Some(Party::Account(id)),
                group => self.group_name(group).map(Party::Group),
            };
            let Some(party) = party else { continue };
            out.element("Grant", &[], |out| {
                self.write_grantee(acl, party, author, out);
                out.leaf("Permission", permission.name);
                if self.has_delivered_element() && acl.kind == ResourceKind::Bucket {
                    write_delivered(permission.delivered, out);
                }
            });
        }
    }

    fn write_grantee(&self, acl: &Acl, party: Party<'_>, author: Author, out: &mut Writer) {
        let typed = self.document.grants != GrantStyle::Bare;
        let attributes = match party {
            _ if !typed => &[],
            Party::Account(_) => TYPE_ACCOUNT,
            Party::Group(_) => TYPE_GROUP,
        };
        out.element("Grantee", attributes, |out| match party {
            Party::Account(id) => self.write_account(acl, id, author, out),
            Party::Group(name) => out.leaf(if typed { "URI" } else { "Canned" }, name),
        });
    }

    fn write_account(&self, acl: &Acl, id: &str, author: Author, out: &mut Writer) {
        let spelled = (self.ids.in_xml)(id);
        out.leaf("ID", &spelled);
        if author == Author::Store && self.document.grants != GrantStyle::Bare {
            out.leaf("DisplayName", acl.display_name(id).unwrap_or(&spelled));
        }
    }

    fn canned_or_synthetic_ids(&self, acl: &Acl) -> String {
        if let Some(canned) = self.write_canned(acl) {
            return canned.name.to_owned();
        }
        let ids = acl.shared().filter_map(|(grantee, _)| match grantee {
            Grantee::Account(id) => Some(id.as_str()),
            _ => None,
        });
        ids.collect::<Vec<_>>().join(",")
    }
}

/// A grantee as a document names it.
#[derive(Clone, Copy)]
enum Party<'a> {
    Account(&'a str),
    Group(&'a str),
}

fn write_delivered(delivered: bool, out: &mut Writer) {
    out.leaf("Delivered", if delivered { "true" } else { "false" });
}

const XSI: (&str, &str) = ("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance");
const TYPE_ACCOUNT: &[(&str, &str)] = &[XSI, ("xsi:type", "CanonicalUser")];
const TYPE_GROUP: &[(&str, &str)] = &[XSI, ("xsi:type", "Group")];
