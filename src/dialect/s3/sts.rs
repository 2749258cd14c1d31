//! AWS's Security Token Service.

use crate::dialect::sts::{Call, Format, HeaderScheme, Item, Layout, Refusal, Scope, TokenService};

#[rustfmt::skip]
pub(in crate::dialect) const SERVICE: TokenService = TokenService {
    path: "/",
    header_scheme: HeaderScheme {
        algorithm: "AWS4-HMAC-SHA256",
        key_item: "Credential",
        date_header: "x-amz-date",
        signs_date: true,
        scope: Some(Scope { secret_prefix: "AWS4", ending: "/sts/aws4_request" }),
        action_header: None,
        path_ends_in_slash: false,
        lower_case_values: false,
    },
    parameter_scheme: None,
    signed_host: None,
    max_skew: 15 * 60,
    action: "Action",
    calls: &[ASSUME_ROLE],
    encodes_policy: false,
    refused_parameters: &["PolicyArns."],
    key_prefix: "ASIA",
    max_token: 8192,
    format: Format::Xml("https://sts.amazonaws.com/doc/2011-06-15/"),
    status: 200,
    time_layout: "%Y-%m-%dT%H:%M:%SZ",
    session_arn: |id, role, session| format!("arn:aws:sts::{id}:assumed-role/{role}/{session}"),
    reply: Layout {
        xml_root: "AssumeRoleResponse",
        items: &[
            ("AssumeRoleResult.Credentials.AccessKeyId", Item::AccessKey),
            ("AssumeRoleResult.Credentials.SecretAccessKey", Item::SecretKey),
            ("AssumeRoleResult.Credentials.SessionToken", Item::Token),
            ("AssumeRoleResult.Credentials.Expiration", Item::Expiry),
            ("AssumeRoleResult.AssumedRoleUser.Arn", Item::SessionArn),
            ("AssumeRoleResult.AssumedRoleUser.AssumedRoleId", Item::SessionId),
            ("ResponseMetadata.RequestId", Item::RequestId),
        ],
    },
    error: Layout {
        xml_root: "ErrorResponse",
        items: &[
            ("Error.Type", Item::Fault),
            ("Error.Code", Item::Code),
            ("Error.Message", Item::Message),
            ("RequestId", Item::RequestId),
        ],
    },
    code,
    invalid_token: (400, "InvalidToken"),
    expired_token: (400, "ExpiredToken"),
};

pub(in crate::dialect) const ASSUME_ROLE: Call = Call {
    name: "AssumeRole",
    action: "AssumeRole",
    role: Some("RoleArn"),
    session: "RoleSessionName",
    session_length: 2..=64,
    duration: "DurationSeconds",
    default_seconds: 3600,
    seconds: 900..=43_200,
    max_account_seconds: None,
    policy: "Policy",
    needs_policy: false,
    max_policy: 2048,
};

fn code(refusal: Refusal) -> (u16, &'static str) {
    use Refusal::*;
    match refusal {
        Unsigned => (403, "MissingAuthenticationToken"),
        UnknownKey => (403, "InvalidClientTokenId"),
        Signature | Skew => (403, "SignatureDoesNotMatch"),
        TemporaryKey | NoSuchRole | OtherAccount => (403, "AccessDenied"),
        Action => (400, "InvalidAction"),
        Parameter | Role | Session | Duration => (400, "ValidationError"),
        Policy => (400, "MalformedPolicyDocument"),
        PolicyLength => (400, "PackedPolicyTooLarge"),
        Internal => (500, "InternalFailure"),
    }
}
