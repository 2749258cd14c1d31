//! What OBS acts on in a request, from its SDKs and API list.

use http::StatusCode;

use crate::dialect::api::{Api, Names};
use crate::image::{Bounds, Grammar, Rules};

#[rustfmt::skip]
pub(super) const API: Api = Api {
    subresources: Names(&[
        "attname", "metadata", "modify", "rename", "truncate", "x-obs-accesslabel",
    ]),
    bucket_subresources: Names(&[
        "apiversion", "backtosource", "bucketStatus", "customdomain", "deletebucket",
        "directcoldaccess", "dispolicy", "fileinterface", "mirrorBackToSource", "obsalias",
        "obsbucketalias", "obscompresspolicy", "obsfetch*", "obsworkflow*", "quota", "storageClass",
        "storageinfo", "storagePolicy", "x-workflow-*",
    ]),
    processing: Names(&["x-image-*", "x-oss-process*"]),
    images: Some(&IMAGES),
    parameters: Names(&["length", "name"]),
    headers: Names(&[
        "bucket-object-lock-enabled", "bucket-type", "callback", "expires", "forbid-overwrite",
        "fs-file-interface", "object-lock-*", "persistent-headers", "sse-kms-key-project-id",
        "traffic-limit",
    ]),
    // Where Huawei keeps a new bucket and whom it bills, and what a list of buckets shows.
    ignored_headers: Names(&[
        "az-redundancy", "bucket-redundancy", "epid", "fusion-allow-*", "location", "oef-marker",
    ]),
    unprefixed_headers: Names(&["success-action-redirect", "x-default-storage-class"]),
    form_fields: Names(&["callbackbody*", "callbackurl", "grant-*"]),
    already_exists: (StatusCode::CONFLICT, "ObjectAlreadyExists"),
};

#[rustfmt::skip]
const IMAGES: Rules = Rules {
    grammar: Grammar::Oss(&["x-image-process", "x-oss-process"]),
    max_length: 25 << 20,
    max_input: Bounds { side: u32::MAX, pixels: 250_000_000 },
    max_output: Bounds { side: 9999, pixels: 4096 * 5000 },
    max_frames: u32::MAX,
    max_steps: 20,
    auto_orients: true,
    not_an_image: "InvalidArgument",
    lists_styles: None,
};
