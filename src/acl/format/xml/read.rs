//! What an ACL document means.

use http::HeaderMap;

use super::Author;
use crate::acl::format::{GrantStyle, MAX_GRANTS, OwnerElement, Rules};
use crate::acl::{Acl, Grantee, Permission, ResourceKind};
use crate::error::Error;
use crate::wire::xml::{self, Document, Node, XmlError};
use crate::wire::{quoted, truncated};

impl Rules {
    /// What a store's reply to `GET ?acl` means.
    pub(crate) fn read_reply(
        &self,
        kind: ResourceKind,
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

    pub(crate) fn read_body(&self, kind: ResourceKind, body: &[u8]) -> Result<Acl, Error> {
        match self.document.grants {
            GrantStyle::CannedName => Err(malformed(format!(
                "this dialect takes no ACL in the body; use the {} header",
                self.canned_header(kind)
            ))),
            _ => self.read_document(kind, body, Author::Caller),
        }
    }

    fn read_document(&self, kind: ResourceKind, body: &[u8], author: Author) -> Result<Acl, Error> {
        let unreadable = |error: XmlError| {
            Error::bad_request("MalformedXML", truncated(&error.to_string(), MAX_XML_ERROR))
        };
        let text = xml::decode(body).map_err(unreadable)?;
        let limit = match author {
            Author::Caller => MAX_ELEMENTS,
            Author::Store => xml::MAX_ELEMENTS,
        };
        let document = Document::parse(&text, limit).map_err(unreadable)?;
        let root = document.root();
        if root.name() != "AccessControlPolicy" {
            return Err(malformed(format!(
                "the root element is {}, not AccessControlPolicy",
                quoted(root.name())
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

        let mut acl = match (self.document.grants, list) {
            (GrantStyle::CannedName, _) => self.read_canned(
                kind,
                list.and_then(|list| list.value("Grant")).unwrap_or(""),
            )?,
            (_, Some(list)) => self.read_grants(kind, list, author)?,
            (_, None) => Acl::empty(kind),
        };
        if self.has_delivered_element() && kind == ResourceKind::Object {
            acl.inherits = read_delivered(root)?.unwrap_or(true);
        }
        let ignored = author == Author::Caller && self.document.owner == OwnerElement::Ignored;
        if let Some(id) = root.child("Owner").and_then(read_id).filter(|_| !ignored) {
            acl.set_owner(&(self.ids.plain)(id));
        }
        if let Some(original) = acl.original.as_mut().filter(|_| author == Author::Store) {
            let grants = list.into_iter().flat_map(Node::children);
            let parties = grants.filter_map(|grant| grant.child("Grantee"));
            original.names = (root.child("Owner").into_iter().chain(parties))
                .filter_map(|party| {
                    Some((read_id(party)?.into(), party.value("DisplayName")?.into()))
                })
                .collect();
        }
        Ok(self.complete(acl))
    }

    fn read_grants(
        &self,
        kind: ResourceKind,
        list: Node<'_>,
        author: Author,
    ) -> Result<Acl, Error> {
        let mut grants = Vec::new();
        for grant in list.children() {
            if grant.name() != "Grant" {
                return Err(malformed(format!(
                    "AccessControlList holds {}, which is not a Grant",
                    quoted(grant.name())
                )));
            }
            self.check_children(grant, ["Grantee", "Permission", "Delivered"], author)?;
            let grantee = grant
                .child("Grantee")
                .ok_or_else(|| malformed("a Grant has no Grantee"))?;
            grants.push((
                self.read_grantee(grantee, author)?,
                self.read_permission(kind, grant)?,
            ));
        }
        let mut acl = self.with_grants(Acl::empty(kind), grants);
        if self.keeps_grant_list {
            // An empty list is a list too.
            acl.original.get_or_insert_default();
        }
        Ok(acl)
    }

    fn read_permission(
        &self,
        kind: ResourceKind,
        grant: Node<'_>,
    ) -> Result<&'static Permission, Error> {
        let name = grant
            .value("Permission")
            .ok_or_else(|| malformed("a Grant has no Permission"))?;
        let delivered = read_delivered(grant)?.unwrap_or(false);
        self.permission(kind, name, delivered).ok_or_else(|| {
            let plain = self
                .vocabulary
                .permissions(kind)
                .iter()
                .filter(|permission| !permission.delivered);
            let known: Vec<&str> = plain.map(|permission| permission.name).collect();
            malformed(format!(
                "{} is not a permission for this {kind}; use one of {}",
                quoted(name),
                known.join(", ")
            ))
        })
    }

    /// SDKs state a grantee's type in five different ways, or not at all, so its content decides.
    fn read_grantee(&self, grantee: Node<'_>, author: Author) -> Result<Grantee, Error> {
        let filled = |name: &'static str| {
            grantee
                .all(name)
                .map(Node::trimmed)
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
                (None, Author::Caller) => {
                    Err(malformed(format!("{} is not a known group", quoted(name))))
                }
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
            let foreign = name == "Delivered" && !self.has_delivered_element();
            let Some(index) = known.iter().position(|known| *known == name && !foreign) else {
                return Err(malformed(format!(
                    "{parent} holds the unknown element {}",
                    quoted(name)
                )));
            };
            if std::mem::replace(&mut seen[index], true) {
                return Err(malformed(format!("{parent} holds more than one {name}")));
            }
        }
        Ok(())
    }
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
                "Delivered is {}; use true or false",
                quoted(text)
            ))),
        },
    }
}

fn malformed(message: impl Into<String>) -> Error {
    Error::bad_request("MalformedACLError", message)
}

/// A grant has up to seven elements. There is room for too many grants, so that the error says so.
const MAX_ELEMENTS: usize = 10 * MAX_GRANTS;
/// The parser's errors repeat names from the document.
const MAX_XML_ERROR: usize = 512;
