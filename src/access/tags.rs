//! An object's tags, split into the caller's and the marks that the bucket policy goes by.
//! A missing mark grants nothing, so whatever loses tags fails closed.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::locks::Mode;
use super::policy::Share;
use super::{Bridge, Keeper, RESERVED_NAME, Resource};
use crate::error::Error;
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

impl Bridge<'_> {
    /// Replaces an object's tags with the caller's, keeping the marks. Returns the headers of the
    /// store's reply.
    pub(crate) async fn put_tags(
        &self,
        resource: Resource<'_>,
        tags: Vec<(String, String)>,
    ) -> Result<HeaderMap, Error> {
        let mut new = Tags::of_caller(tags)?;
        let keeper = self.keeper();
        let _guard = keeper.lock(resource.key, Mode::Exclusive).await?;
        new.marks = keeper.get_tags(resource).await?.0.marks;
        new.check_count()?;
        keeper.put_tags(resource, &new).await
    }
}

/// Removes the marks from a `Tagging` document.
pub(crate) fn hide_marks(tagging: &mut Element) {
    if let Some(set) = tagging.child_mut("TagSet") {
        set.children
            .retain(|tag| !tag.value("Key").is_some_and(is_reserved));
    }
}

impl Keeper<'_> {
    pub(super) async fn get_tags(
        &self,
        resource: Resource<'_>,
    ) -> Result<(Tags, HeaderMap), Error> {
        let (head, body) = self
            .store
            .fetch(self.call(Method::GET, resource).parameter("tagging", ""))
            .await?
            .into_parts();
        let tagging = Element::parse(&body).map_err(|error| {
            Error::bad_gateway(format!("the store's tags cannot be read: {error}"))
        })?;
        let set = tagging
            .child("TagSet")
            .filter(|_| tagging.name == "Tagging");
        let set = set.ok_or_else(|| {
            Error::bad_gateway("the store's tags cannot be read: there is no TagSet")
        })?;

        let mut tags = Tags::default();
        for tag in set.all("Tag") {
            let text = |name: &str| {
                tag.child(name)
                    .map(|child| child.text.clone())
                    .unwrap_or_default()
            };
            match (text("Key"), text("Value")) {
                (key, value) if key == INHERIT_TAG => tags.marks.inherits = value == "true",
                (key, value) if key == SHARE_TAG => tags.marks.share = Some(Share(value)),
                other => tags.own.push(other),
            }
        }
        Ok((tags, head.headers))
    }

    pub(super) async fn put_tags(
        &self,
        resource: Resource<'_>,
        tags: &Tags,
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
        let call = self
            .call(Method::PUT, resource)
            .parameter("tagging", "")
            .document("application/xml", document);
        Ok(self.store.fetch(call).await?.into_parts().0.headers)
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Tags {
    pub(super) own: Vec<(String, String)>,
    pub(super) marks: Marks,
}

impl Tags {
    /// The caller's tags from the header of an upload.
    pub(super) fn from_header(headers: &HeaderMap) -> Result<Self, Error> {
        let mut tags = Vec::new();
        for value in headers.get_all(TAGGING) {
            let text = value.to_str().map_err(|_| {
                invalid("the tagging header is not percent-encoded ASCII".to_owned())
            })?;
            tags.extend(
                Query::parse(text)?
                    .iter()
                    .map(|(key, value)| (key.to_owned(), value.to_owned())),
            );
        }
        Self::of_caller(tags)
    }

    /// Writes the header anew, so that the store reads just the tags that were checked here.
    pub(super) fn to_header(&self, headers: &mut HeaderMap) -> Result<(), Error> {
        self.check_count()?;
        let pairs: Vec<String> = self
            .iter()
            .map(|(key, value)| format!("{}={}", percent::encode(key), percent::encode(value)))
            .collect();
        headers.remove(TAGGING);
        if !pairs.is_empty() {
            let value = HeaderValue::try_from(pairs.join("&"))
                .map_err(|error| Error::internal(error.to_string()))?;
            headers.insert(TAGGING, value);
        }
        Ok(())
    }

    pub(super) fn check_count(&self) -> Result<(), Error> {
        let marks = self.marks.iter().count();
        match marks > 0 && self.own.len() + marks > MAX_TAGS {
            true => Err(invalid(format!(
                "an object holds at most {MAX_TAGS} tags, and {marks} of this one's are needed to enforce its ACL"
            ))),
            false => Ok(()),
        }
    }

    fn of_caller(own: Vec<(String, String)>) -> Result<Self, Error> {
        match own.iter().find(|(key, _)| is_reserved(key.trim())) {
            Some((key, _)) => Err(invalid(format!(
                "the tag {key:?} has a name that is reserved for the gateway"
            ))),
            None => Ok(Self {
                own,
                marks: Marks::default(),
            }),
        }
    }

    fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.own
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()))
            .chain(self.marks.iter())
    }
}

/// Which of the policy's statements reach an object.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Marks {
    pub(super) inherits: bool,
    pub(super) share: Option<Share>,
}

impl Marks {
    /// The marks as tags.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let inherit = self.inherits.then_some((INHERIT_TAG, "true"));
        inherit
            .into_iter()
            .chain(self.share.iter().map(|share| (SHARE_TAG, share.0.as_str())))
    }
}

fn is_reserved(key: &str) -> bool {
    key.get(..RESERVED_NAME.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(RESERVED_NAME))
}

fn invalid(message: String) -> Error {
    Error::bad_request("InvalidTag", message)
}

pub(super) const INHERIT_TAG: &str = "aclbridge-v1-inherit";
pub(super) const SHARE_TAG: &str = "aclbridge-v1-acl";
const TAGGING: HeaderName = HeaderName::from_static("x-amz-tagging");
const MAX_TAGS: usize = 10;
