//! On one vendor, an inheriting object follows the nearest directory key that has an ACL, and its
//! bucket only if there is none. A directory is listed before its keys, so a stack keeps track.

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::bucket::BucketClient;
use crate::acl::Acl;
use crate::error::Error;

/// The directory keys around one key on one side, outermost first. Clones share what was read.
#[derive(Clone, Debug, Default)]
pub(super) struct Directories(Vec<Arc<Directory>>);

impl Directories {
    /// Those that a listing of `prefix` leaves out, whether or not they exist.
    pub(super) fn above(client: &BucketClient<'_>, prefix: &str) -> Self {
        let mut directories = Self::default();
        let ends = prefix.match_indices('/').map(|(index, _)| index + 1);
        for key in ends.filter_map(|end| prefix.get(..end)) {
            if key != prefix {
                directories.enter(client, key);
            }
        }
        directories
    }

    /// Moves on to the next key, and returns the directories around it.
    pub(super) fn around(&mut self, key: &str) -> Self {
        self.0.retain(|directory| key.starts_with(&directory.key));
        self.clone()
    }

    /// Notes a key that this side has.
    pub(super) fn enter(&mut self, client: &BucketClient<'_>, key: &str) {
        if client.is_directory(key) {
            self.0.push(Arc::new(Directory {
                key: key.to_owned(),
                acl: OnceCell::new(),
            }));
        }
    }

    /// The key and ACL of the directory that an inheriting object here follows.
    pub(super) async fn nearest_with_acl(
        &self,
        client: &BucketClient<'_>,
    ) -> Result<Option<(&str, &Acl)>, Error> {
        for directory in self.0.iter().rev() {
            if let Some(acl) = directory.read(client).await?.filter(|acl| !acl.inherits) {
                return Ok(Some((&directory.key, acl)));
            }
        }
        Ok(None)
    }

    pub(super) async fn has(&self, client: &BucketClient<'_>, key: &str) -> Result<bool, Error> {
        match self.0.iter().find(|directory| directory.key == key) {
            Some(directory) => Ok(directory.read(client).await?.is_some()),
            None => Ok(false),
        }
    }
}

#[derive(Debug)]
struct Directory {
    key: String,
    acl: OnceCell<Result<Option<Acl>, Error>>,
}

impl Directory {
    async fn read(&self, client: &BucketClient<'_>) -> Result<Option<&Acl>, Error> {
        let read = self.acl.get_or_init(|| client.read_surely(&self.key)).await;
        read.as_ref().map(Option::as_ref).map_err(|error| {
            let mut error = error.clone();
            error.message = format!("for the directory {:?}, {}", self.key, error.message);
            error
        })
    }
}
