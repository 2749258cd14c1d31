//! What COS acts on in a request, from its SDKs and API list.

use http::StatusCode;

use crate::dialect::api::{Api, Names};
use crate::image::{Bounds, Grammar, Rules};

#[rustfmt::skip]
pub(super) const API: Api = Api {
    subresources: Names(&["live", "rename", "symlink", "vod"]),
    bucket_subresources: Names(&[
        "accelerate", "domain", "domaincertificate", "intelligenttiering", "origin", "referer",
        "response-control",
    ]),
    // The whole instruction is the name: `?imageMogr2/thumbnail/!50p`.
    processing: Names(&[
        "ci-process*", "exif", "exif|*", "imageAve*", "imageInfo*", "imageMogr*", "imageSlim*",
        "imageView*", "style/*", "watermark", "watermark/*",
    ]),
    images: Some(&IMAGES),
    parameters: Names(&["create-time", "range", "region", "tagkey", "tagvalue"]),
    headers: Names(&[
        "callback*", "content-sha1", "file-mode-dir", "forbid-overwrite", "hash-crc64ecma", "mfa",
        "mime-limit", "rename-source", "symlink-target", "traffic-limit",
    ]),
    ignored_headers: Names::NONE,
    unprefixed_headers: Names(&["pic-operations", "x-ci-*"]),
    form_fields: Names::NONE,
    already_exists: (StatusCode::CONFLICT, "FileAlreadyExists"),
};

#[rustfmt::skip]
const IMAGES: Rules = Rules {
    grammar: Grammar::Cos,
    max_length: 32 << 20,
    max_input: Bounds { side: 50_000, pixels: 250_000_000 },
    max_output: Bounds { side: 9999, pixels: 9999 * 9999 },
    max_frames: 300,
    max_steps: 64,
    auto_orients: false,
    not_an_image: "InvalidImageFormat",
    lists_styles: None,
};
