//! Alibaba's Security Token Service.

use crate::dialect::s3;
use crate::dialect::sts::{
    Format, HeaderScheme, Item, Layout, ParameterScheme, Refusal, TokenService,
};

pub(super) const SERVICE: TokenService = TokenService {
    header_scheme: HeaderScheme {
        algorithm: "ACS3-HMAC-SHA256",
        date_header: "x-acs-date",
        signs_date: false,
        scope: None,
        action_header: Some(("x-acs-action", true)),
        ..s3::sts::SERVICE.header_scheme
    },
    parameter_scheme: Some(ParameterScheme::Encoded),
    key_prefix: "STS.",
    format: Format::JsonUnless("Format"),
    session_arn: |id, role, session| format!("acs:ram::{id}:role/{role}/{session}"),
    reply: Layout {
        xml_root: "AssumeRoleResponse",
        items: &[
            ("RequestId", Item::RequestId),
            ("AssumedRoleUser.Arn", Item::SessionArn),
            ("AssumedRoleUser.AssumedRoleId", Item::SessionId),
            ("Credentials.AccessKeyId", Item::AccessKey),
            ("Credentials.AccessKeySecret", Item::SecretKey),
            ("Credentials.SecurityToken", Item::Token),
            ("Credentials.Expiration", Item::Expiry),
        ],
    },
    error: Layout {
        xml_root: "Error",
        items: &[
            ("RequestId", Item::RequestId),
            ("Code", Item::Code),
            ("Message", Item::Message),
        ],
    },
    code,
    invalid_token: (403, "InvalidSecurityToken"),
    expired_token: (403, "SecurityTokenExpired"),
    ..s3::sts::SERVICE
};

fn code(refusal: Refusal) -> (u16, &'static str) {
    use Refusal::*;
    match refusal {
        Unsigned => (400, "IncompleteSignature"),
        UnknownKey => (404, "InvalidAccessKeyId.NotFound"),
        TemporaryKey | OtherAccount => (403, "NoPermission"),
        Signature => (400, "SignatureDoesNotMatch"),
        Skew => (400, "InvalidTimeStamp.Expired"),
        Action => (404, "InvalidAction.NotFound"),
        Parameter => (400, "InvalidParameter"),
        Role => (400, "InvalidParameter.RoleArn"),
        NoSuchRole => (404, "EntityNotExist.Role"),
        Session => (400, "InvalidParameter.RoleSessionName"),
        Duration => (400, "InvalidParameter.DurationSeconds"),
        Policy => (400, "InvalidParameter.PolicyGrammar"),
        PolicyLength => (400, "InvalidParameter.PolicySize"),
        Internal => (500, "InternalError"),
    }
}
