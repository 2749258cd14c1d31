//! The `securitytokens` call of Huawei's IAM.

use crate::dialect::s3;
use crate::dialect::sts::{Call, Format, HeaderScheme, Item, Layout, Refusal, TokenService};

pub(super) const SERVICE: TokenService = TokenService {
    path: "/v3.0/OS-CREDENTIAL/securitytokens",
    header_scheme: HeaderScheme {
        algorithm: "SDK-HMAC-SHA256",
        key_item: "Access",
        date_header: "x-sdk-date",
        scope: None,
        path_ends_in_slash: true,
        ..s3::sts::SERVICE.header_scheme
    },
    action: "auth.identity.methods",
    calls: &[
        BY_TOKEN,
        Call {
            name: "AssumeRole",
            action: "assume_role",
            role: Some("auth.identity.assume_role.agency_name"),
            duration: "auth.identity.assume_role.duration_seconds",
            ..BY_TOKEN
        },
    ],
    key_prefix: "HST",
    format: Format::Json,
    status: 201,
    time_layout: "%Y-%m-%dT%H:%M:%S.000000Z",
    reply: Layout {
        xml_root: "",
        items: &[
            ("credential.access", Item::AccessKey),
            ("credential.secret", Item::SecretKey),
            ("credential.securitytoken", Item::Token),
            ("credential.expires_at", Item::Expiry),
        ],
    },
    // IAM answers in the first form and its API gateway in the second. Clients read either.
    error: Layout {
        xml_root: "",
        items: &[
            ("error.code", Item::Status),
            ("error.title", Item::Code),
            ("error.message", Item::Message),
            ("error_code", Item::Code),
            ("error_msg", Item::Message),
            ("request_id", Item::RequestId),
        ],
    },
    code,
    ..s3::sts::SERVICE
};

const BY_TOKEN: Call = Call {
    name: "CreateSecurityToken",
    action: "token",
    role: None,
    session: "auth.identity.assume_role.session_user.name",
    session_length: 0..=64,
    duration: "auth.identity.token.duration_seconds",
    default_seconds: 900,
    seconds: 900..=86_400,
    max_account_seconds: None,
    policy: "auth.identity.policy",
    needs_policy: false,
    max_policy: 4096,
};

fn code(refusal: Refusal) -> (u16, &'static str) {
    use Refusal::*;
    match refusal {
        Unsigned | UnknownKey | Signature | Skew => (401, "APIGW.0301"),
        TemporaryKey | OtherAccount => (403, "IAM.0002"),
        NoSuchRole => (404, "IAM.0004"),
        Action | Parameter | Role | Session | Duration | Policy | PolicyLength => (400, "IAM.0011"),
        Internal => (500, "IAM.0006"),
    }
}
