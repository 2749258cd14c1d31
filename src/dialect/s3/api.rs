//! What S3 acts on in a request, from botocore's model, with Ceph's additions.

use http::StatusCode;

use crate::dialect::api::{Api, Names};

#[rustfmt::skip]
pub(in crate::dialect) const API: Api = Api {
    subresources: Names(&["annotation", "attributes", "legal-hold", "renameObject"]),
    bucket_subresources: Names(&[
        "abac", "accelerate", "analytics", "default-storage-class", "intelligent-tiering",
        "mdsearch", "metadata*", "metrics", "ownershipControls", "session", "usage",
    ]),
    processing: Names::NONE,
    images: None,
    parameters: Names(&[
        "allow-unordered", "annotation-prefix", "annotationName", "bucket-region",
        "max-annotation-results", "max-buckets", "max-directory-buckets", "read-stats",
    ]),
    headers: Names(&[
        "bucket-namespace", "bucket-object-lock-*", "bypass-governance-retention", "client-token",
        "confirm-remove-self-bucket-access", "create-session-mode", "expected-bucket-owner",
        "if-match-*", "max-parts", "mfa", "mp-object-size", "object-annotation-directive",
        "object-attributes", "object-if-match", "object-lock-*", "object-ownership",
        "optional-object-attributes", "part-number-marker", "rename-source*",
        "skip-destination-validation", "source-expected-bucket-owner",
        "transition-default-minimum-object-size", "write-offset-bytes",
    ]),
    ignored_headers: Names::NONE,
    unprefixed_headers: Names::NONE,
    form_fields: Names::NONE,
    already_exists: (StatusCode::PRECONDITION_FAILED, "PreconditionFailed"),
};
