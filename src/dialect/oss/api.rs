//! What OSS acts on in a request, from its SDKs and API list.

use http::StatusCode;

use crate::dialect::api::{Api, Names};
use crate::image::{Bounds, Grammar, Rules};

#[rustfmt::skip]
pub(super) const API: Api = Api {
    subresources: Names(&[
        "cleanRestoredObject", "comp", "legalHold", "live", "objectInfo", "objectMeta", "seal",
        "symlink", "vod", "x-oss-ac-*", "x-oss-delete", "x-oss-dir", "x-oss-rename",
        "x-oss-write-get-object-response",
    ]),
    bucket_subresources: Names(&[
        "accessmonitor", "accessPoint*", "antiDDos", "asyncFetch", "bucketAntiDDos",
        "bucketArchiveDirectRead", "bucketInfo", "cloudboxes", "cname", "dataPipeline",
        "httpsConfig", "img", "metadata*", "metaQuery", "objectWorm", "overwriteConfig", "qos*",
        "quota", "redundancyTransition", "referer", "regionList", "regions", "replicationLocation",
        "replicationProgress", "requesterQosInfo", "resourceGroup", "resourcePool*",
        "responseHeader", "rtc", "stat", "style", "transferAcceleration",
        "userDefinedLogFieldsConfig", "worm*",
        // Only uploads have a callback. On a read, the name is JSONP's.
        "callback", "callback-var",
    ]),
    processing: Names(&["x-oss-async-process", "x-oss-process*"]),
    images: Some(&IMAGES),
    parameters: Names(&[
        "endTime", "inventoryId", "rule-id", "sequential", "startTime", "status", "styleName",
        "tag-key", "tag-value", "x-oss-enable-md5", "x-oss-enable-sha1", "x-oss-enable-sha256",
    ]),
    headers: Names(&[
        "allow-same-action-overlap", "bucket-tagging", "bypass-governance-retention", "callback*",
        "complete-all", "forbid-overwrite", "hash-crc64ecma", "hns-status", "object-acl",
        "object-worm-*", "persistent-headers", "process", "range-behavior", "rename-source",
        "server-side-data-encryption", "symlink-target", "traffic-limit",
    ]),
    // A resource group sorts a bucket into a bill.
    ignored_headers: Names(&["resource-group-id"]),
    unprefixed_headers: Names::NONE,
    form_fields: Names(&["callback", "x-oss-content-type"]),
    already_exists: (StatusCode::CONFLICT, "FileAlreadyExists"),
};

#[rustfmt::skip]
const IMAGES: Rules = Rules {
    grammar: Grammar::Oss(&["x-oss-process"]),
    max_length: 20 << 20,
    max_input: Bounds { side: 30_000, pixels: 250_000_000 },
    max_output: Bounds { side: 16_384, pixels: 4096 * 4096 },
    max_frames: u32::MAX,
    max_steps: 64,
    auto_orients: false,
    not_an_image: "BadRequest",
    lists_styles: Some("style"),
};
