//! Multipart uploads whose parts are too small for the store, or whose caller needs their CRC-64.

use http::Response;

use crate::body::Body;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::upstream::{Call, Store};

/// Stands between the gateway and the store for multipart calls. Calls and replies are in the
/// store's dialect, so to the gateway it looks like a store that does what the caller's would.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Uploads<'a> {
    pub(crate) store: Store<'a>,
    pub(crate) caller: &'static Dialect,
    /// Whether the caller's SDK fails a completion whose reply lacks the object's CRC-64.
    pub(crate) requires_object_crc64: bool,
}

impl Uploads<'_> {
    /// Like [`Store::send`]. A reply may carry a [`Crc64`] extension.
    pub(crate) async fn send(&self, step: Step, call: Call<'_>) -> Result<Response<Body>, Error> {
        self.store.send(call).await
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Initiate,
    UploadPart,
    CopyPart,
    ListParts,
    Complete,
    Abort,
}

/// The CRC-64/XZ of the part or the whole object that a reply is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Crc64(pub(crate) u64);

/// Keys under this prefix are the gateway's own: callers can neither list nor reach them.
pub(crate) const RESERVED_PREFIX: &str = ".aclbridge/";
