//! What KS3 acts on in a request, from its SDKs and API list.

use http::StatusCode;

use crate::dialect::api::{Api, Names};

#[rustfmt::skip]
pub(super) const API: Api = Api {
    subresources: Names(&[
        "adp", "clear", "compose", "dataRedundancyTransition", "fetch", "migration", "pfop",
        "queryadp", "querypfop", "recover", "symlink",
    ]),
    bucket_subresources: Names(&[
        "accessmonitor", "archiveDirectRead", "asyntask", "BucketPublicNetworkBlock", "bucketqos",
        "crr", "dataAccelerator", "dataRedundancySwitch", "decompresspolicy", "defaultObjectAcl",
        "domain", "http2", "jobs", "mirror", "PublicNetworkBlock", "querytask", "quota", "recycle",
        "requesterqos", "storageClass", "transferAcceleration", "VpcAccessBlock", "websiteConfig",
        "worm*",
    ]),
    processing: Names(&["thumbnail", "x-kss-process*"]),
    images: None,
    parameters: Names(&["action", "jobId", "priority", "projectId", "projectIds"]),
    headers: Names(&[
        "allow-same-action-overlap", "bucket-type", "callback*", "content-maxlength",
        "forbid-overwrite", "migration-source", "newfilename-in-body", "range-behavior",
        "retention-*", "server-side-data-encryption", "sourceurl", "symlink-target",
        "traffic-limit",
    ]),
    // Where Kingsoft keeps a new bucket.
    ignored_headers: Names(&["data-redundancy-type"]),
    unprefixed_headers: Names(&["kss-async-process", "kss-notifyurl"]),
    form_fields: Names::NONE,
    // KS3 spells it so.
    already_exists: (StatusCode::CONFLICT, "ObjectAlreayExists"),
};
