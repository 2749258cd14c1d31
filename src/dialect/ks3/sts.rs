//! Kingsoft's token service, which follows AWS's.

use crate::dialect::s3;
use crate::dialect::sts::{Call, Format, Item, Layout, TokenService};

#[rustfmt::skip]
pub(super) const SERVICE: TokenService = TokenService {
    calls: &[Call {
        role: Some("RoleKrn"),
        seconds: 900..=86_400,
        max_policy: 1024,
        ..s3::sts::ASSUME_ROLE
    }],
    key_prefix: "AKRT",
    format: Format::Json,
    session_arn: |id, role, session| format!("krn:ksc:sts::{id}:assumed-role/{role}/{session}"),
    reply: Layout {
        xml_root: "",
        items: &[
            ("AssumeRoleResult.Credentials.AccessKeyId", Item::AccessKey),
            ("AssumeRoleResult.Credentials.SecretAccessKey", Item::SecretKey),
            ("AssumeRoleResult.Credentials.SecurityToken", Item::Token),
            ("AssumeRoleResult.Credentials.Expiration", Item::Expiry),
            ("AssumeRoleResult.AssumedRoleUser.Krn", Item::SessionArn),
            ("AssumeRoleResult.AssumedRoleUser.AssumedRoleId", Item::SessionId),
            ("RequestId", Item::RequestId),
        ],
    },
    ..s3::sts::SERVICE
};
