//! What JD acts on in a request, from its API list.

use http::StatusCode;

use crate::dialect::api::{Api, Names};

#[rustfmt::skip]
pub(super) const API: Api = Api {
    subresources: Names::NONE,
    bucket_subresources: Names::NONE,
    processing: Names(&["x-oss-process*"]),
    images: None,
    parameters: Names::NONE,
    headers: Names::NONE,
    ignored_headers: Names::NONE,
    unprefixed_headers: Names(&["x-jss-*"]),
    form_fields: Names::NONE,
    already_exists: (StatusCode::PRECONDITION_FAILED, "PreconditionFailed"),
};
