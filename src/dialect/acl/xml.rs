//! ACLs as XML: the body of a `PUT ?acl`, and the reply to a `GET ?acl`.

use http::{HeaderMap, HeaderValue};

use super::{Document, MAX_GRANTS, OwnerElement, Rules};
use crate::acl::{Acl, Capabilities, Grantee, Inheritance, Kind};
use crate::error::Error;
use crate::wire::xml::{self, Node, Outline, Writer, XmlError};

impl Rules {
    /// What a store's reply to `GET ?acl` means.
    pub(crate) fn read_reply(
        &self,
        kind: Kind,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Acl, Error> {
        let mut acl = self
            .read_document(kind, body, Author::Store)
            .map_err(|error| {
                Error::bad_gateway(format!("the store's ACL cannot be read: {}", error.message))
            })?;
        if let Some((header, name)) = self.inheritance_flag(kind) {
            acl.inherits |= headers.get(header).is_some_and(|value| value == name);
        }
        acl.revoke(&Grantee::BucketOwner);
        Ok(acl)
    }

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
    pub(super) fn write_body(&self, acl: &Acl) -> String {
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

    pub(super) fn read_body(&self, kind: Kind, body: &[u8]) -> Result<Acl, Error> {
        match self.document {
            Document::CannedOnly => Err(malformed(format!(
                "this dialect takes no ACL in the body; use the {} header",
                self.canned_header(kind)
            ))),
            _ => self.read_document(kind, body, Author::Caller),
        }
    }

    fn read_document(&self, kind: Kind, body: &[u8], author: Author) -> Result<Acl, Error> {
        let unreadable = |error: XmlError| Error::bad_request("MalformedXML", error.to_string());
        let text = xml::decode(body).map_err(unreadable)?;
        let outline = Outline::parse(&text).map_err(unreadable)?;
        let root = outline.root();
        if root.name() != "AccessControlPolicy" {
            return Err(malformed(format!(
                "the root element is {:?}, not AccessControlPolicy",
                root.name()
            )));
        }
        self.check_children(root, ["Owner", "AccessControlList", "Delivered"], author)?;
        let list = root.child("AccessControlList");
        let count = list.map_or(0, |list| list.children().count());
        if author == Author::Caller && count > MAX_GRANTS {
            return Err(malformed(format!(
                "the ACL has {count} grants; at most {MAX_GRANTS} are allowed"
            )));
        }

        let mut acl = match (self.document, list) {
            (Document::CannedOnly, _) => self.read_canned(
                kind,
                list.and_then(|list| list.value("Grant")).unwrap_or(""),
            )?,
            (_, Some(list)) => self.read_grants(kind, list, author)?,
            (_, None) => Acl::empty(kind),
        };
        if self.document == Document::Delivered && kind == Kind::Object {
            acl.inherits = read_delivered(root)?.unwrap_or(true);
        }
        let ignored = author == Author::Caller
            && matches!(
                self.document,
                Document::Typed {
                    owner: OwnerElement::Ignored,
                    ..
                }
            );
        if let Some(id) = root.child("Owner").and_then(read_id).filter(|_| !ignored) {
            acl.set_owner(&(self.ids.plain)(id));
        }
        Ok(self.complete(acl))
    }

    fn read_grants(&self, kind: Kind, list: Node<'_>, author: Author) -> Result<Acl, Error> {
        let mut acl = Acl::empty(kind);
        for grant in list.children() {
            if grant.name() != "Grant" {
                return Err(malformed(format!(
                    "AccessControlList holds {:?}, which is not a Grant",
                    grant.name()
                )));
            }
            self.check_children(grant, ["Grantee", "Permission", "Delivered"], author)?;
            let grantee = grant
                .child("Grantee")
                .ok_or_else(|| malformed("a Grant has no Grantee"))?;
            acl.grant(
                self.read_grantee(grantee, author)?,
                self.read_permission(kind, grant)?,
            );
        }
        Ok(acl)
    }

    fn read_permission(&self, kind: Kind, grant: Node<'_>) -> Result<Capabilities, Error> {
        let name = grant
            .value("Permission")
            .ok_or_else(|| malformed("a Grant has no Permission"))?;
        let delivered = read_delivered(grant)?.unwrap_or(false);
        let permission = self.permission(kind, name, delivered).ok_or_else(|| {
            let plain = self
                .vocabulary
                .permissions(kind)
                .iter()
                .filter(|permission| !permission.delivered);
            let known: Vec<&str> = plain.map(|permission| permission.name).collect();
            malformed(format!(
                "{name:?} is not a permission for this {kind}; use one of {}",
                known.join(", ")
            ))
        })?;
        Ok(permission.gives)
    }

    /// SDKs state a grantee's type in five different ways, or not at all, so its content decides.
    fn read_grantee(&self, grantee: Node<'_>, author: Author) -> Result<Grantee, Error> {
        let filled = |name: &'static str| {
            grantee
                .all(name)
                .map(|child| child.text().trim())
                .filter(|text| !text.is_empty())
        };
        let mut groups = filled("URI").chain(filled("Canned"));
        let (group, id) = (groups.next(), read_id(grantee));
        if groups.next().is_some() || filled("ID").count() > 1 {
            return Err(malformed("a Grantee names more than one party"));
        }
        match (group, id, filled("EmailAddress").next()) {
            (Some(_), Some(id), _) if self.account(id) != Grantee::Everyone => {
                Err(malformed("a Grantee names both an account and a group"))
            }
            (Some(name), _, _) => match (self.group(name), author) {
                (Some(group), _) => Ok(group),
                (None, Author::Store) => Ok(Grantee::Other(name.to_owned())),
                (None, Author::Caller) => Err(malformed(format!("{name:?} is not a known group"))),
            },
            (None, Some(id), _) => Ok(self.account(id)),
            (None, None, Some(address)) => Ok(Grantee::Other(address.to_owned())),
            (None, None, None) => Err(malformed("a Grantee names neither an account nor a group")),
        }
    }

    /// A misspelt or repeated element would silently change the meaning of a caller's ACL.
    fn check_children(
        &self,
        parent: Node<'_>,
        known: [&str; 3],
        author: Author,
    ) -> Result<(), Error> {
        let mut seen = [false; 3];
        for child in parent.children().filter(|_| author == Author::Caller) {
            let (parent, name) = (parent.name(), child.name());
            let foreign = name == "Delivered" && self.document != Document::Delivered;
            let Some(index) = known.iter().position(|known| *known == name && !foreign) else {
                return Err(malformed(format!(
                    "{parent} holds the unknown element {name:?}"
                )));
            };
            if std::mem::replace(&mut seen[index], true) {
                return Err(malformed(format!("{parent} holds more than one {name}")));
            }
        }
        Ok(())
    }

    fn write_document(&self, acl: &Acl, author: Author) -> String {
        let namespace = match self.document {
            Document::Typed { namespace, .. } => namespace,
            _ => None,
        };
        Writer::document("AccessControlPolicy", namespace, |out| {
            let owner = acl.owner().unwrap_or_default();
            out.element("Owner", &[], |out| self.write_account(owner, author, out));
            if self.document == Document::Delivered && acl.kind == Kind::Object {
                write_delivered(acl.inherits, out);
            }
            out.element("AccessControlList", &[], |out| match self.document {
                Document::CannedOnly => out.leaf("Grant", &self.canned_or_marked(acl)),
                _ => self.write_grants(acl, author, out),
            });
        })
    }

    fn write_grants(&self, acl: &Acl, author: Author, out: &mut Writer) {
        for (grantee, held) in acl.grants() {
            let party = match grantee {
                Grantee::Owner => acl.owner().map(Party::Account),
                Grantee::Account(id) => Some(Party::Account(id)),
                group => self.group_name(group).map(Party::Group),
            };
            let Some(party) = party else { continue };
            for permission in self.spell(acl.kind, grantee, held) {
                out.element("Grant", &[], |out| {
                    self.write_grantee(party, author, out);
                    out.leaf("Permission", permission.name);
                    if self.document == Document::Delivered && acl.kind == Kind::Bucket {
                        write_delivered(permission.delivered, out);
                    }
                });
            }
        }
    }

    fn write_grantee(&self, party: Party<'_>, author: Author, out: &mut Writer) {
        let typed = self.document != Document::Delivered;
        let attributes = match party {
            _ if !typed => &[],
            Party::Account(_) => TYPE_ACCOUNT,
            Party::Group(_) => TYPE_GROUP,
        };
        out.element("Grantee", attributes, |out| match party {
            Party::Account(id) => self.write_account(id, author, out),
            Party::Group(name) => out.leaf(if typed { "URI" } else { "Canned" }, name),
        });
    }

    fn write_account(&self, id: &str, author: Author, out: &mut Writer) {
        let id = (self.ids.in_xml)(id);
        out.leaf("ID", &id);
        if author == Author::Store && self.document != Document::Delivered {
            out.leaf("DisplayName", &id);
        }
    }

    fn canned_or_marked(&self, acl: &Acl) -> String {
        if let Some(canned) = self.write_canned(acl) {
            return canned.name.to_owned();
        }
        let ids = acl.shared().filter_map(|(grantee, _)| match grantee {
            Grantee::Account(id) => Some(id.as_str()),
            _ => None,
        });
        ids.collect::<Vec<_>>().join(",")
    }

    /// The reply header and value that mark an inheriting object, where the XML cannot.
    fn inheritance_flag(&self, kind: Kind) -> Option<(&'static str, &'static str)> {
        let flagged = self.inheritance == Inheritance::InsteadOfGrants
            && self.document != Document::CannedOnly;
        let canned = self
            .canned(kind)
            .iter()
            .find(|canned| flagged && canned.inherits)?;
        Some((self.canned_header(kind), canned.name))
    }
}

/// Which side of the protocol writes a document.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    Caller,
    Store,
}

/// A grantee as a document names it.
#[derive(Clone, Copy)]
enum Party<'a> {
    Account(&'a str),
    Group(&'a str),
}

fn read_id(party: Node<'_>) -> Option<&str> {
    ["ID", "Subaccount", "uin"]
        .into_iter()
        .filter_map(|name| party.value(name))
        .find(|id| !id.is_empty())
}

fn read_delivered(parent: Node<'_>) -> Result<Option<bool>, Error> {
    match parent.value("Delivered") {
        None | Some("") => Ok(None),
        Some(text) => match text.to_ascii_lowercase().parse() {
            Ok(delivered) => Ok(Some(delivered)),
            Err(_) => Err(malformed(format!(
                "Delivered is {text:?}; use true or false"
            ))),
        },
    }
}

fn write_delivered(delivered: bool, out: &mut Writer) {
    out.leaf("Delivered", if delivered { "true" } else { "false" });
}

fn malformed(message: impl Into<String>) -> Error {
    Error::bad_request("MalformedACLError", message)
}

const XSI: (&str, &str) = ("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance");
const TYPE_ACCOUNT: &[(&str, &str)] = &[XSI, ("xsi:type", "CanonicalUser")];
const TYPE_GROUP: &[(&str, &str)] = &[XSI, ("xsi:type", "Group")];
