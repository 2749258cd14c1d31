//! Empties and removes the scratch bucket, straight on the store.

use super::client::BucketClient;
use crate::error::{Code, Error};
use crate::store::{Head, Listing, Resource, Upload};

impl BucketClient<'_> {
    /// Takes back every grant on the bucket. A store may have ACLs turned off, or no policies.
    pub(super) async fn close(&self) {
        // On some stores, setting the ACL of a missing bucket creates it.
        if let Ok(Head::Found(_)) = self.bucket.head(Resource::BUCKET).await {
            let _ = self.set_acl("", self.canned("", "private"), "").await;
            if self.dialect().acl.has_policy {
                let call = self.bucket.delete_call(Resource::BUCKET);
                let _ = self.send(call.parameter("policy", "")).await;
            }
        }
    }

    /// One try at it: a listing may lag, or be longer than a page.
    pub(super) async fn remove(&self) -> Result<(), Error> {
        match self.empty().await {
            Err(error) if error.is(Code::NoSuchBucket) => return Ok(()),
            emptied => emptied?,
        }
        self.send(self.bucket.delete_call(Resource::BUCKET)).await?;
        Ok(())
    }

    /// The first page of keys.
    pub(super) async fn keys(&self) -> Result<Vec<String>, Error> {
        let page = Listing::objects(self.bucket, "").next_page().await?;
        Ok(page.into_iter().map(|entry| entry.key).collect())
    }

    async fn empty(&self) -> Result<(), Error> {
        let bucket = self.bucket;
        for key in self.keys().await? {
            self.send(bucket.delete_call(Resource::current(&key)))
                .await?;
        }
        // If this fails, removing the bucket shows whether it matters.
        for open in Listing::uploads(bucket, "")
            .next_page()
            .await
            .unwrap_or_default()
        {
            let (key, id) = (&open.key, open.id.unwrap_or_default());
            let _ = Upload { bucket, key, id }.abort().await;
        }
        Ok(())
    }
}
