//! An object's tags, split into the caller's and the policy tags that the bucket policy goes by.
//! A missing policy tag grants nothing, so whatever loses tags fails closed.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::policy::AclHash;
use crate::access::AclStore;
use crate::coordination::Guard;
use crate::error::{Code, Error};
use crate::reserved::{INHERIT_TAG, RESERVED_NAME, SHARE_TAG};
use crate::store::{self, Resource, Tags};
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

/// Removes the policy tags from a `Tagging` document.
pub(crate) fn hide_policy_tags(tagging: &mut Element) {
    if let Some(set) = tagging.child_mut("TagSet") {
        set.children
            .retain(|tag| !tag.value("Key").is_some_and(is_reserved));
    }
}

/// An object's tags without the policy tags.
pub(crate) async fn read_own(acls: &AclStore<'_>, resource: Resource<'_>) -> Result<Tags, Error> {
    Ok(read(acls, resource).await?.0.own)
}

/// Replaces an object's tags, keeping the policy tags. Returns the headers of the store's reply.
pub(crate) async fn write_own(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    own: Tags,
) -> Result<HeaderMap, Error> {
    let policy_tags = PolicyTags::default();
    let mut tags = StoredTags { own, policy_tags };
    if acls.uses_policy() {
        check_names(&tags.own)?;
        tags.policy_tags = read(acls, resource).await?.0.policy_tags;
        tags.check()?;
    }
    write(acls, guard, resource, &tags).await
}

pub(in crate::access) async fn read(
    acls: &AclStore<'_>,
    resource: Resource<'_>,
) -> Result<(StoredTags, HeaderMap), Error> {
    let reply = match acls.bucket.setting(resource, "tagging").await {
        // OBS says this of an object without tags.
        Err(error) if error.is(Code::NoSuchTagSet) => return Ok(Default::default()),
        reply => reply?,
    };
    // Ceph sends no body for a multipart upload that was begun with tags, and for some copies.
    let tagging = store::parse(&reply, "Tagging")?;
    let mut tags = StoredTags::default();
    for tag in tagging.all("TagSet").flat_map(|set| set.all("Tag")) {
        let text = |name: &str| {
            tag.child(name)
                .map(|child| child.text.clone())
                .unwrap_or_default()
        };
        match (text("Key"), text("Value")) {
            (key, value) if key == INHERIT_TAG => tags.policy_tags.inherits = value == "true",
            (key, value) if key == SHARE_TAG => tags.policy_tags.acl_hash = Some(AclHash(value)),
            other => tags.own.push(other),
        }
    }
    Ok((tags, reply.into_parts().0.headers))
}

pub(in crate::access) async fn write(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    tags: &StoredTags,
) -> Result<HeaderMap, Error> {
    let mut set = Element::new("TagSet");
    for (key, value) in tags.iter() {
        set.children.push(
            Element::new("Tag")
                .with(Element::leaf("Key", key))
                .with(Element::leaf("Value", value)),
        );
    }
    let document = Element::new("Tagging").with(set).to_document(None);
    let call = acls.bucket.put_call(resource).parameter("tagging", "");
    acls.bucket
        .write(guard, call.document("application/xml", document))
        .await
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(in crate::access) struct StoredTags {
    pub(in crate::access) own: Tags,
    pub(in crate::access) policy_tags: PolicyTags,
}

impl StoredTags {
    /// The caller's tags from the header of an upload, where policy tags are in use.
    pub(in crate::access) fn from_header(headers: &HeaderMap) -> Result<Self, Error> {
        let own = Self::own_in_header(headers)?;
        check_names(&own)?;
        let policy_tags = PolicyTags::default();
        Ok(Self { own, policy_tags })
    }

    /// Checks them against S3's limits, which Ceph does not do on the calls where it ignores tags.
    pub(in crate::access) fn own_in_header(headers: &HeaderMap) -> Result<Tags, Error> {
        let mut own = Vec::new();
        for value in headers.get_all(TAGGING) {
            own.extend(Self::parse(value)?);
        }
        let is_legal = |(key, value): &(String, String)| {
            (1..=MAX_KEY).contains(&key.chars().count()) && value.chars().count() <= MAX_VALUE
        };
        if own.len() > MAX_TAGS || !own.iter().all(is_legal) {
            return Err(invalid(format!(
                "an object holds at most {MAX_TAGS} tags, with keys of 1 to {MAX_KEY} characters \
                 and values of at most {MAX_VALUE}"
            )));
        }
        Ok(own)
    }

    pub(in crate::access) fn parse(value: &HeaderValue) -> Result<Tags, Error> {
        let not_ascii = |_| invalid("the tagging header is not percent-encoded ASCII".to_owned());
        let query = Query::parse(value.to_str().map_err(not_ascii)?)?;
        let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
        Ok(query.iter().map(owned).collect())
    }

    /// Writes the header anew, so that the store reads just the tags that were checked here.
    pub(in crate::access) fn to_header(&self, headers: &mut HeaderMap) -> Result<(), Error> {
        self.check()?;
        headers.remove(TAGGING);
        headers.extend(self.header_value()?.map(|value| (TAGGING, value)));
        Ok(())
    }

    /// `None` if there are no tags.
    pub(in crate::access) fn header_value(&self) -> Result<Option<HeaderValue>, Error> {
        let value = percent::encode_pairs(self.iter())?;
        Ok(Some(value).filter(|value| !value.is_empty()))
    }

    /// Refuses tags of the caller's that leave no room for the policy tags.
    pub(in crate::access) fn check(&self) -> Result<(), Error> {
        let needed = self.policy_tags.iter().count();
        if needed > 0 && self.own.len() + needed > MAX_TAGS {
            return Err(invalid(format!(
                "an object holds at most {MAX_TAGS} tags, and {needed} of this one's are needed to \
                 enforce its ACL"
            )));
        }
        Ok(())
    }

    fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.own
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()))
            .chain(self.policy_tags.iter())
    }
}

/// Which of the policy's statements reach an object.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct PolicyTags {
    pub(in crate::access) inherits: bool,
    pub(in crate::access) acl_hash: Option<AclHash>,
}

impl PolicyTags {
    /// The policy tags as tags.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let inherit = self.inherits.then_some((INHERIT_TAG, "true"));
        inherit.into_iter().chain(
            self.acl_hash
                .iter()
                .map(|acl_hash| (SHARE_TAG, acl_hash.0.as_str())),
        )
    }
}

fn check_names(own: &Tags) -> Result<(), Error> {
    match own.iter().find(|(key, _)| is_reserved(key.trim())) {
        Some((key, _)) => Err(invalid(format!(
            "the tag {key:?} has a name that is reserved for the gateway"
        ))),
        None => Ok(()),
    }
}

fn is_reserved(key: &str) -> bool {
    key.get(..RESERVED_NAME.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(RESERVED_NAME))
}

fn invalid(message: String) -> Error {
    Error::bad_request("InvalidTag", message)
}

const TAGGING: HeaderName = HeaderName::from_static("x-amz-tagging");
const MAX_TAGS: usize = 10;
const MAX_KEY: usize = 128;
const MAX_VALUE: usize = 256;
