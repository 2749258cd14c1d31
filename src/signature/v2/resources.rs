//! The parameters that each vendor's V2 signature covers. All others are left unsigned.

use crate::signature::verified::starts_with;

#[derive(Debug)]
pub(in crate::signature) struct Resources {
    /// Besides [`SHARED`].
    names: &'static [&'static str],
    /// OBS signs every parameter that has its prefix, and knows names in any letter case.
    pub(super) any_with_prefix: Option<&'static str>,
}

impl Resources {
    pub(in crate::signature) fn contains(&self, name: &str) -> bool {
        match self.any_with_prefix {
            None => self.names().any(|known| known == name),
            Some(prefix) => {
                starts_with(name, prefix)
                    || self.names().any(|known| known.eq_ignore_ascii_case(name))
            }
        }
    }

    pub(in crate::signature) fn names(&self) -> impl Iterator<Item = &'static str> {
        SHARED.iter().chain(self.names).copied()
    }
}

#[rustfmt::skip]
pub(in crate::signature) static AWS: Resources = Resources {
    any_with_prefix: None,
    names: &[
        "accelerate", "analytics", "defaultObjectAcl", "metrics", "notification", "object-lock",
        "replication", "select", "select-type", "storageClass", "torrent",
    ],
};

pub(super) static OBS: Resources = Resources {
    any_with_prefix: Some("x-obs-"),
    names: OBS_NAMES,
};

/// OBS's SDKs keep their own list when they sign as AWS.
pub(super) static OBS_AS_AWS: Resources = Resources {
    any_with_prefix: Some("x-amz-"),
    names: OBS_NAMES,
};

#[rustfmt::skip]
pub(super) static KSS: Resources = Resources {
    any_with_prefix: None,
    names: &[
        "BucketPublicNetworkBlock", "PublicNetworkBlock", "VpcAccessBlock", "accessmonitor",
        "action", "adp", "append", "archiveDirectRead", "asyntask", "bucketqos", "clear", "compose",
        "crr", "dataAccelerator", "dataRedundancySwitch", "dataRedundancyTransition",
        "decompresspolicy", "defaultObjectAcl", "domain", "encryption", "fetch", "http2", "id",
        "jobId", "jobs", "migration", "mirror", "notification", "position", "priority", "queryadp",
        "querytask", "quota", "recover", "recycle", "requesterqos", "retention", "security-token",
        "storageClass", "thumbnail", "torrent", "transferAcceleration", "websiteConfig", "worm",
        "wormExtend", "wormId", "x-kss-process",
    ],
};

#[rustfmt::skip]
pub(in crate::signature) static OSS: Resources = Resources {
    any_with_prefix: None,
    names: &[
        "accessPoint", "accessPointPolicy", "append", "asyncFetch", "bucketArchiveDirectRead",
        "bucketInfo", "callback", "callback-var", "cname", "comp", "continuation-token",
        "encryption", "endTime", "group", "httpsConfig", "inventoryId", "link", "live", "metaQuery",
        "objectInfo", "objectMeta", "position", "publicAccessBlock", "qos", "qosInfo",
        "qosRequester", "redundancyTransition", "referer", "regionList", "replication",
        "replicationLocation", "replicationProgress", "requesterQosInfo", "resourceGroup",
        "resourcePool", "resourcePoolBuckets", "resourcePoolInfo", "security-token", "sequential",
        "startTime", "stat", "status", "style", "styleName", "symlink", "transferAcceleration",
        "vod", "worm", "wormExtend", "wormId", "x-oss-ac-forward-allow", "x-oss-ac-source-ip",
        "x-oss-ac-subnet-mask", "x-oss-ac-vpc-id", "x-oss-access-point-name", "x-oss-async-process",
        "x-oss-process", "x-oss-redundancy-transition-taskid", "x-oss-request-payer",
        "x-oss-target-redundancy-type", "x-oss-traffic-limit", "x-oss-write-get-object-response",
    ],
};

#[rustfmt::skip]
const SHARED: &[&str] = &[
    "acl", "uploadId", "partNumber", "uploads", "versionId", "cors", "delete", "inventory",
    "lifecycle", "location", "logging", "policy", "requestPayment", "response-cache-control",
    "response-content-disposition", "response-content-encoding", "response-content-language",
    "response-content-type", "response-expires", "restore", "tagging", "versioning", "versions",
    "website",
];

#[rustfmt::skip]
const OBS_NAMES: &[&str] = &[
    "append", "attname", "backtosource", "bucketstatus", "customdomain", "deletebucket",
    "directcoldaccess", "dispolicy", "encryption", "fileinterface", "length", "metadata",
    "mirrorbacktosource", "modify", "name", "notification", "object-lock", "obsalias",
    "obsbucketalias", "obscompresspolicy", "obsworkflowtriggerpolicy", "policystatus", "position",
    "publicAccessBlock", "quota", "rename", "replication", "retention", "storageClass",
    "storagePolicy", "storageinfo", "torrent", "truncate", "x-image-process", "x-image-save-bucket",
    "x-image-save-object", "x-obs-accesslabel", "x-oss-process", "x-workflow-execution-state",
    "x-workflow-execution-type", "x-workflow-graph-name", "x-workflow-limit",
    "x-workflow-next-marker", "x-workflow-prefix", "x-workflow-start", "x-workflow-template-name",
];
