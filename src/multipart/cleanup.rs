//! Removes what was staged once its upload has ended, old versions included.

use std::collections::BTreeSet;

use http::{Response, StatusCode};

use super::format1::MAX_PAGES;
use super::index::PartIndex;
use super::ledger;
use super::record::Format;
use super::staging::{Staging, concurrently, permitted};
use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::{Entry, Head, Listing, MAX_PAGE, Resource, document};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

impl Staging<'_> {
    /// Aborts the upload first, so that a part still on its way finds it gone and removes itself.
    /// Aborting an upload that has ended cleans up too: that is how a failed clean-up is repeated.
    pub(super) async fn abort(&self, call: StoreRequest<'_>) -> Result<Response<Body>, Error> {
        let reply = self.upload.bucket.store.send(call).await?;
        if reply.status().is_success() || reply.status() == StatusCode::NOT_FOUND {
            permitted(self.find_parts().await)?;
            self.clean_up(&[Format::V1, Format::V2]).await?;
        }
        Ok(reply)
    }

    /// Cleans up if the upload has ended, and says whether it has.
    pub(super) async fn clean_up_if_gone(&self) -> bool {
        let gone = self.upload.is_gone().await;
        if gone {
            self.clean_up_or_warn().await;
        }
        gone
    }

    /// Cleans up where a failure must not change the caller's answer, and nobody will retry.
    pub(super) async fn clean_up_or_warn(&self) {
        let mut formats = vec![Format::V1, Format::V2];
        formats.retain(|format| {
            let folder = self.folder(*format);
            self.known().iter().any(|key| key.starts_with(&folder))
        });
        if self.clean_up(&formats).await.is_err()
            && let Err(error) = self.clean_up(&formats).await
        {
            for prefix in formats.into_iter().map(|format| self.folder(format)) {
                let bucket = self.upload.bucket.name;
                tracing::warn!(bucket, prefix, %error, "staged parts could not be removed");
            }
        }
    }

    /// Learns the keys of the parts that a listing may not show yet.
    async fn find_parts(&self) -> Result<(), Error> {
        if self.has_begun().await? {
            let numbers = self.marked_numbers(0).await?;
            self.load_parts(&mut PartIndex::default(), &numbers, &[])
                .await?;
        }
        Ok(())
    }

    async fn clean_up(&self, formats: &[Format]) -> Result<(), Error> {
        if !self.known().is_empty() {
            self.forget_customer_key().await;
        }
        let mut objects = Vec::new();
        for format in formats {
            objects.extend(self.list_all(&self.folder(*format)).await?);
        }
        let listed = BTreeSet::from_iter(objects.iter().map(|object| object.key.clone()));
        let unlisted = Vec::from_iter(self.known().difference(&listed).cloned());
        let look_ups = Vec::from_iter(unlisted.into_iter().map(|key| self.if_present(key)));
        objects.extend(concurrently(look_ups).await?.into_iter().flatten());
        for batch in objects.chunks(MAX_PAGE) {
            self.delete(batch).await?;
        }
        ledger::remove(self).await
    }

    /// A key is looked up first, since deleting it without its version could leave a delete marker.
    async fn if_present(&self, key: String) -> Result<Option<Entry>, Error> {
        let bucket = self.upload.bucket;
        let id = match permitted(bucket.head(Resource::current(&key)).await)? {
            Some(Head::Found(headers)) => bucket.version_in(&headers),
            Some(Head::Denied(_)) if permitted(self.listed(&key).await)?.flatten().is_some() => {
                None
            }
            _ => return Ok(None),
        };
        Ok(Some(Entry {
            key,
            id,
            ..Entry::default()
        }))
    }

    /// The versions in a folder or, where the store or the account has none to list, the keys.
    async fn list_all(&self, folder: &str) -> Result<Vec<Entry>, Error> {
        let bucket = self.upload.bucket;
        let versions = bucket
            .dialect()
            .traffic
            .versions
            .then(|| Listing::versions(bucket, folder));
        for listing in versions
            .into_iter()
            .chain([Listing::objects(bucket, folder)])
        {
            if let Some(entries) = permitted(listing.all(MAX_PAGES).await)? {
                let endless =
                    || Error::bad_gateway("the store's list of staged parts does not end");
                return Ok(within(folder, entries.ok_or_else(endless)?));
            }
        }
        Ok(Vec::new())
    }

    /// Deletes in one call or, where the store will not, one by one.
    async fn delete(&self, objects: &[Entry]) -> Result<(), Error> {
        let mut batch = Element::new("Delete").with(Element::leaf("Quiet", "true"));
        for object in objects {
            let mut entry = Element::new("Object").with(Element::leaf("Key", &object.key));
            entry
                .children
                .extend(object.id.iter().map(|id| Element::leaf("VersionId", id)));
            batch.children.push(entry);
        }
        let bucket = self.upload.bucket;
        if let Some(reply) = permitted(bucket.store.fetch(bucket.delete_batch_call(&batch)).await)?
            && document(&reply)?.child("Error").is_none()
        {
            return Ok(());
        }
        let deletions = Vec::from_iter(objects.iter().map(|object| self.delete_one(object)));
        concurrently(deletions).await.map(drop)
    }

    async fn delete_one(&self, object: &Entry) -> Result<(), Error> {
        let (bucket, key, version) = (self.upload.bucket, &object.key, object.id.as_deref());
        match bucket.delete(Guard::NONE, Resource { key, version }).await {
            // Naming a version takes a permission that an unversioned bucket does not need.
            Err(error) if version == Some("null") && !error.is_transient() => bucket
                .delete(Guard::NONE, Resource::current(key))
                .await
                .map(drop),
            result => result.map(drop),
        }
    }
}

/// Nothing outside `folder` is ever deleted, whatever the store lists.
fn within(folder: &str, mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.retain(|entry| entry.key.starts_with(folder));
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_outside_the_folder_is_deleted() {
        let entry = |key: &str| Entry {
            key: key.to_owned(),
            ..Entry::default()
        };
        let kept = within("f/", ["f/a", "photo", "f/b"].map(entry).into());
        assert_eq!(
            Vec::from_iter(kept.iter().map(|it| &it.key)),
            ["f/a", "f/b"]
        );
    }
}
