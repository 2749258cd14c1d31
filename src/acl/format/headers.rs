//! ACLs as headers: one canned name, lists of grantees, or both.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Canned, MAX_GRANTS, Mixing, Rules};
use crate::acl::{Acl, Capabilities, Entry, Grantee, Inheritance, Permission, ResourceKind};
use crate::error::Error;
use crate::wire::quoted;

/// The ACL headers of a request, each valid by itself.
pub(super) struct Stated<'a> {
    pub(super) canned: Option<&'a str>,
    pub(super) grants: Vec<(Grantee, &'static Permission)>,
}

impl Stated<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.canned.is_none() && self.grants.is_empty()
    }
}

impl Rules {
    /// The canned ACL that means just what `acl` does.
    pub(crate) fn write_canned(&self, acl: &Acl) -> Option<&'static Canned> {
        let (canned, rest) = self.closest_canned(acl)?;
        rest.is_empty().then_some(canned)
    }

    /// `acl` as headers, if they can say all of it. They name the owner only if they must.
    pub(crate) fn write_headers(&self, acl: &Acl) -> Option<HeaderMap> {
        self.write_lines(acl).map(HeaderMap::from_iter)
    }

    pub(super) fn write_lines(&self, acl: &Acl) -> Option<Vec<(HeaderName, HeaderValue)>> {
        let mut headers = Vec::new();
        let canned = match self.original_canned(acl) {
            Some(canned) => Some((canned, Vec::new())),
            None if self.keeps_grant_list && acl.original_grants().is_some() => None,
            None => self.closest_canned(acl),
        };
        let listed = match canned {
            Some((canned, rest))
                if rest.is_empty() || self.headers.object_mixing == Mixing::Union =>
            {
                headers.push((
                    HeaderName::from_static(self.canned_header(acl.kind)),
                    HeaderValue::from_static(canned.name),
                ));
                rest
            }
            _ if acl.inherits != self.grant_headers_inherit(acl.kind) => return None,
            _ => {
                let owner = (&Grantee::Owner, acl.granted(&Grantee::Owner));
                let owner = Some(owner).filter(|_| !self.headers.keep_owner);
                owner.into_iter().chain(self.explicit_grants(acl)).collect()
            }
        };

        let mut lists = Vec::<(&Permission, String)>::new();
        for (grantee, permission) in self.spell_all(acl, listed) {
            let item = self.list_item(acl, grantee)?;
            match lists.iter_mut().find(|(other, _)| *other == permission) {
                Some((_, list)) => list.extend([",", &item]),
                None => lists.push((permission, item)),
            }
        }
        for (permission, list) in lists {
            headers.push((
                self.grant_header(permission)?,
                HeaderValue::try_from(list).ok()?,
            ));
        }
        (!headers.is_empty()).then_some(headers)
    }

    pub(super) fn stated<'a>(
        &self,
        kind: ResourceKind,
        headers: &'a HeaderMap,
    ) -> Result<Stated<'a>, Error> {
        let mut stated = Stated {
            canned: None,
            grants: Vec::new(),
        };
        for (name, value) in headers
            .iter()
            .filter(|(name, _)| self.is_acl_header(name.as_str()))
        {
            let value = value
                .to_str()
                .map_err(|_| {
                    Error::invalid_argument(format!("{} is not ASCII", quoted(name.as_str())))
                })?
                .trim();
            if value.is_empty() {
                continue;
            }
            if name == self.canned_header(kind) {
                if stated
                    .canned
                    .replace(value)
                    .is_some_and(|earlier| earlier != value)
                {
                    return Err(Error::invalid_argument(format!(
                        "{name} is given twice, with different values"
                    )));
                }
                continue;
            }
            let permission = self.header_permission(kind, name).ok_or_else(|| {
                Error::invalid_argument(format!(
                    "{} does not apply to this {kind}",
                    quoted(name.as_str())
                ))
            })?;
            for item in value
                .split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
            {
                if stated.grants.len() == MAX_GRANTS {
                    return Err(Error::invalid_argument(format!(
                        "the headers hold more than {MAX_GRANTS} grants"
                    )));
                }
                stated
                    .grants
                    .push((self.read_item(name, item)?, permission));
            }
        }
        Ok(stated)
    }

    pub(super) fn interpret(
        &self,
        kind: ResourceKind,
        stated: Stated<'_>,
        mixing: Mixing,
    ) -> Result<Acl, Error> {
        let canned = stated
            .canned
            .map(|name| self.read_canned(kind, name))
            .transpose()?;
        let acl = match (canned, mixing) {
            (Some(acl), _) if stated.grants.is_empty() => acl,
            (Some(acl), Mixing::Union) => acl,
            (Some(_), Mixing::Refused) => {
                return Err(Error::bad_request(
                    "InvalidRequest",
                    format!(
                        "{} cannot be combined with grant headers here",
                        self.canned_header(kind)
                    ),
                ));
            }
            (Some(_), Mixing::GrantsWin) | (None, _) => {
                let mut acl = if self.headers.keep_owner {
                    Acl::private(kind)
                } else {
                    Acl::empty(kind)
                };
                acl.inherits = self.grant_headers_inherit(kind);
                acl
            }
        };
        Ok(self.complete(self.with_grants(acl, stated.grants)))
    }

    pub(super) fn read_canned(&self, kind: ResourceKind, name: &str) -> Result<Acl, Error> {
        if let Some(canned) = self.canned(kind).iter().find(|canned| canned.name == name) {
            let mut acl = canned.meaning(kind);
            if self.keeps_grant_list && canned.read_only {
                acl.original.get_or_insert_default().canned = Some(canned.name);
            }
            return Ok(acl);
        }
        if name.starts_with(Entry::PREFIX) && !self.vocabulary.accounts {
            return Ok(read_synthetic_ids(kind, name));
        }
        let known: Vec<&str> = self.canned(kind).iter().map(|canned| canned.name).collect();
        Err(Error::invalid_argument(format!(
            "{} is not a canned ACL for this {kind}; use one of {}",
            quoted(name),
            known.join(", ")
        )))
    }

    /// The canned ACL that `acl` was written as, if it still means just that.
    pub(super) fn original_canned(&self, acl: &Acl) -> Option<&'static Canned> {
        let name = acl.original.as_ref()?.canned?;
        let canned = self.canned(acl.kind).iter().find(|it| it.name == name)?;
        let is_same = self.keeps_grant_list && canned.meaning(acl.kind).grants().eq(acl.grants());
        is_same.then_some(canned)
    }

    /// The canned ACL that says most of `acl` and nothing else, and the grants it leaves unsaid.
    fn closest_canned<'a>(
        &self,
        acl: &'a Acl,
    ) -> Option<(&'static Canned, Vec<(&'a Grantee, Capabilities)>)> {
        if !self.bucket_owner_owns_all && acl.granted(&Grantee::Owner) != acl.kind.full_control() {
            return None;
        }
        let usable = self
            .canned(acl.kind)
            .iter()
            .filter(|canned| !canned.read_only && canned.inherits == acl.inherits);
        let says_part = |canned: &&Canned| {
            canned.grant.as_ref().is_none_or(|(grantee, held)| {
                // An object's permissions do not overlap, so a part of a grant can be left for later.
                let covers = |all: Capabilities| {
                    all == *held || (acl.kind == ResourceKind::Object && all.contains(*held))
                };
                (self.explicit_grants(acl)).any(|(other, all)| other == grantee && covers(all))
            })
        };
        let unsaid = |canned: &'static Canned| {
            let left = move |(grantee, all)| match &canned.grant {
                Some((other, held)) if other == grantee => (grantee, all - *held),
                _ => (grantee, all),
            };
            let rest = self.explicit_grants(acl).map(left);
            rest.filter(|(_, left): &(_, Capabilities)| !left.is_empty())
        };
        let closest = (usable.filter(says_part)).min_by_key(|canned| unsaid(canned).count())?;
        Some((closest, unsaid(closest).collect()))
    }

    /// The grants that a store does not make by itself.
    fn explicit_grants<'a>(
        &self,
        acl: &'a Acl,
    ) -> impl Iterator<Item = (&'a Grantee, Capabilities)> {
        let implied = self.bucket_owner_owns_all;
        acl.grants().filter(move |(grantee, _)| {
            **grantee != Grantee::Owner && !(implied && grantee.is_owner())
        })
    }

    fn grant_headers_inherit(&self, kind: ResourceKind) -> bool {
        kind == ResourceKind::Object && self.inheritance == Inheritance::BesideGrants
    }

    fn header_permission(
        &self,
        kind: ResourceKind,
        header: &HeaderName,
    ) -> Option<&'static Permission> {
        let suffix = header.as_str().strip_prefix(self.headers.grant_prefix)?;
        let (suffix, delivered) = suffix
            .strip_suffix("-delivered")
            .map_or((suffix, false), |rest| (rest, true));
        self.permission(
            kind,
            &suffix.to_ascii_uppercase().replace('-', "_"),
            delivered,
        )
        .filter(|permission| self.headers.has_grants && permission.delivered == delivered)
    }

    fn grant_header(&self, permission: &Permission) -> Option<HeaderName> {
        // No header delivers the permissions on ACLs alone.
        if permission.delivered && !permission.gives.contains(Capabilities::READ) {
            return None;
        }
        let suffix = if permission.delivered {
            "-delivered"
        } else {
            ""
        };
        let name = permission.name.to_ascii_lowercase().replace('_', "-");
        HeaderName::try_from(format!("{}{name}{suffix}", self.headers.grant_prefix)).ok()
    }

    fn read_item(&self, header: &HeaderName, item: &str) -> Result<Grantee, Error> {
        let unreadable = || {
            Error::invalid_argument(format!(
                "{header} lists {}, which is not a grantee such as id=\"...\"",
                quoted(item)
            ))
        };
        let (key, value) = item.split_once('=').ok_or_else(unreadable)?;
        // One SDK percent-encodes the quotes that its caller wrote.
        let unquote = |quote: &str| value.trim().strip_prefix(quote)?.strip_suffix(quote);
        let value = ["\"", "'", "%22"]
            .into_iter()
            .find_map(unquote)
            .unwrap_or(value)
            .trim();
        if value.is_empty() || value.contains(['"', ' ']) {
            return Err(unreadable());
        }
        match key.trim().to_ascii_lowercase().as_str() {
            "id" | "uin" => Ok(self.account(value)),
            "uri" => self.group(value).ok_or_else(|| {
                Error::invalid_argument(format!(
                    "{header} names the unknown group {}",
                    quoted(value)
                ))
            }),
            "emailaddress" => Ok(Grantee::Other(value.to_owned())),
            _ => Err(unreadable()),
        }
    }

    fn list_item(&self, acl: &Acl, grantee: &Grantee) -> Option<String> {
        let (key, value) = match (grantee, self.ids.everyone) {
            (Grantee::Owner, _) => ("id", acl.owner()?),
            (Grantee::Account(id), _) => ("id", id.as_str()),
            (Grantee::Everyone, Some(id)) => ("id", id),
            (group, _) if self.headers.name_groups => ("uri", self.group_name(group)?),
            _ => return None,
        };
        // An id that could end its own item would add grantees.
        let is_plain = value
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b",\"'=\\".contains(&byte));
        let quote = self.headers.quote;
        is_plain.then(|| format!("{key}={quote}{value}{quote}"))
    }
}

/// Where a dialect has only canned ACLs, a list of synthetic ids stands for any other ACL.
fn read_synthetic_ids(kind: ResourceKind, list: &str) -> Acl {
    let mut acl = Acl::private(kind);
    let ids = list.split(',').map(str::trim).filter(|id| !id.is_empty());
    for id in ids.take(MAX_GRANTS + 1) {
        acl.grant(Grantee::Account(id.to_owned()), Capabilities::READ);
    }
    acl
}
