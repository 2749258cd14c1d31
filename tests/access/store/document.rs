//! Each vendor's `AccessControlPolicy` XML.

use crate::vendor::{Cloud, Grant, Grantee, Level, Party, Vendor};
use crate::wire::xml::{Element, element, record};

/// An account id that COS takes to mean everyone.
pub(super) const COS_ANYONE: &str = "qcs::cam::anyone:anyone";

#[derive(Clone, Debug)]
pub(crate) struct Document {
    pub(crate) owner: Party,
    pub(crate) grants: Vec<Grant>,
    /// OBS: whether an object accepts its bucket's delivered grants.
    pub(crate) delivered: Option<bool>,
}

impl Document {
    pub(crate) fn parse(cloud: Cloud, level: Level, text: &str) -> Result<Self, String> {
        let root = Element::parse(text)
            .filter(|root| root.name == "AccessControlPolicy")
            .ok_or("not an AccessControlPolicy")?;
        let owner = root.child("Owner").and_then(|owner| owner.text_of("ID"));
        let owner = owner.ok_or("no Owner")?;
        let list = root.child("AccessControlList");
        let grants = (list.ok_or("no AccessControlList")?.children.iter())
            .map(|grant| parse_grant(cloud, level, grant))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            owner: match cloud.vendor {
                // JD wants the element and does not look inside.
                Vendor::Jd => Party::Owner,
                _ => parse_account(cloud, owner)?,
            },
            grants,
            delivered: parse_delivered(cloud, &root, level == Level::Object)?,
        })
    }

    pub(crate) fn to_xml(&self, cloud: Cloud) -> String {
        let owner = record("Owner", &[("ID", &cloud.xml_id(self.owner))]);
        let delivered = self.delivered.map(|flag| element("Delivered", flag));
        let grants = self.grants.iter().map(|grant| grant_xml(cloud, *grant));
        let list = element("AccessControlList", grants.collect::<String>());
        let content = owner + &delivered.unwrap_or_default() + &list;
        element("AccessControlPolicy", content)
    }
}

fn parse_grant(cloud: Cloud, level: Level, grant: &Element) -> Result<Grant, String> {
    let name = grant.text_of("Permission").ok_or("no Permission")?;
    let permission = *(cloud.vendor.permissions(level).iter())
        .find(|permission| permission.name() == name)
        .ok_or_else(|| format!("no permission {name} here"))?;
    Ok(Grant {
        grantee: parse_grantee(cloud, grant.child("Grantee").ok_or("no Grantee")?)?,
        permission,
        delivered: parse_delivered(cloud, grant, level == Level::Bucket)?.unwrap_or(false),
    })
}

fn parse_grantee(cloud: Cloud, element: &Element) -> Result<Grantee, String> {
    let vendor = cloud.vendor;
    let grantee = match (element.text_of("ID"), element.text_of(group_tag(vendor))) {
        (Some(COS_ANYONE), None) if vendor == Vendor::Cos => return Ok(Grantee::Everyone),
        (Some(id), None) => Grantee::Account(parse_account(cloud, id)?),
        (None, Some(name)) => {
            let group = vendor.groups().iter().find(|(_, known)| *known == name);
            group.ok_or_else(|| format!("no group {name} here"))?.0
        }
        _ => return Err("a Grantee is one account or one group".into()),
    };
    let typed = match vendor {
        Vendor::Obs => element.attributes.trim().is_empty() && element.children.len() == 1,
        _ => element.attributes.contains(type_attribute(grantee)),
    };
    (typed.then_some(grantee)).ok_or_else(|| "a Grantee has the wrong attributes".into())
}

fn parse_account(cloud: Cloud, id: &str) -> Result<Party, String> {
    (cloud.account(id, Cloud::xml_id)).ok_or_else(|| format!("no account {id} here"))
}

fn parse_delivered(cloud: Cloud, parent: &Element, fits: bool) -> Result<Option<bool>, String> {
    match parent.text_of("Delivered") {
        None => Ok(None),
        Some(flag) if fits && cloud.vendor == Vendor::Obs => {
            (flag.parse().map(Some)).map_err(|_| format!("Delivered is {flag}"))
        }
        Some(_) => Err("Delivered has no place here".into()),
    }
}

fn grant_xml(cloud: Cloud, grant: Grant) -> String {
    let vendor = cloud.vendor;
    let who = match grant.grantee {
        Grantee::Account(party) => element("ID", cloud.xml_id(party)),
        group => element(group_tag(vendor), vendor.group_name(group)),
    };
    let mut content = match vendor {
        Vendor::Obs => element("Grantee", who),
        _ => format!(
            r#"<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" {}>{who}</Grantee>"#,
            type_attribute(grant.grantee),
        ),
    };
    content += &element("Permission", grant.permission.name());
    if grant.delivered {
        content += &element("Delivered", true);
    }
    element("Grant", content)
}

fn group_tag(vendor: Vendor) -> &'static str {
    match vendor {
        Vendor::Obs => "Canned",
        _ => "URI",
    }
}

fn type_attribute(grantee: Grantee) -> &'static str {
    match grantee {
        Grantee::Account(_) => r#"xsi:type="CanonicalUser""#,
        _ => r#"xsi:type="Group""#,
    }
}
