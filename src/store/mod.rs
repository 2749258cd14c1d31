//! The calls that the gateway and its commands make on a store, in the store's own dialect.
//!
//! Everything above this module goes through a [`Bucket`], whose writes take the
//! [`Guard`](crate::coordination::Guard) that proves their lock.

use crate::acl::ResourceKind;

mod bucket;
mod commit;
pub(crate) mod create_only;
mod gate;
mod listing;
mod locks;
mod metadata;
pub(crate) mod multipart;
mod origin;
mod reply;
mod service;
mod tokens;

pub(crate) use bucket::{Bucket, Head};
pub(crate) use gate::WriteGate;
pub(crate) use listing::{Entry, Listing, MAX_PAGE, is_truncated};
pub(crate) use metadata::{
    FORCE_DOWNLOAD, Field, ObjectMetadata, forces_download, is_content_header,
};
pub(crate) use multipart::Upload;
pub(crate) use origin::{CopyMark, MAX_COPY_WAIT, Origin, copying_line};
pub(crate) use reply::{ErrorReply, accepted, buffer, check_status, document, parse};
pub(crate) use service::{list_buckets, list_buckets_call, recognize};
pub(crate) use tokens::Token;

/// The bucket if `key` is empty, and else an object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resource<'a> {
    pub(crate) key: &'a str,
    pub(crate) version: Option<&'a str>,
}

impl<'a> Resource<'a> {
    pub(crate) const BUCKET: Self = Self::current("");

    pub(crate) const fn current(key: &'a str) -> Self {
        Self { key, version: None }
    }

    pub(crate) fn kind(&self) -> ResourceKind {
        if self.key.is_empty() {
            ResourceKind::Bucket
        } else {
            ResourceKind::Object
        }
    }
}

/// An object's tags, by name and value.
pub(crate) type Tags = Vec<(String, String)>;
