//! Tencent's token service.

use crate::dialect::s3;
use crate::dialect::sts::{
    Call, Format, HeaderScheme, Item, Layout, ParameterScheme, Refusal, Scope, TokenService,
};

pub(super) const SERVICE: TokenService = TokenService {
    header_scheme: HeaderScheme {
        algorithm: "TC3-HMAC-SHA256",
        date_header: "x-tc-timestamp",
        // The Node SDK takes the service's name from the endpoint, so any will do.
        scope: Some(Scope {
            secret_prefix: "TC3",
            ending: "/tc3_request",
        }),
        action_header: Some(("x-tc-action", false)),
        lower_case_values: true,
        ..s3::sts::SERVICE.header_scheme
    },
    parameter_scheme: Some(ParameterScheme::Plain),
    signed_host: Some("sts.tencentcloudapi.com"),
    max_skew: 5 * 60,
    calls: &[
        Call {
            name: "GetFederationToken",
            action: "GetFederationToken",
            role: None,
            session: "Name",
            session_length: 1..=128,
            default_seconds: 1800,
            seconds: 1..=129_600,
            max_account_seconds: Some(7200),
            needs_policy: true,
            ..ASSUME_ROLE
        },
        ASSUME_ROLE,
    ],
    encodes_policy: true,
    key_prefix: "AKID",
    max_token: 4096,
    format: Format::Json,
    reply: Layout {
        xml_root: "",
        items: &[
            ("Response.Credentials.TmpSecretId", Item::AccessKey),
            ("Response.Credentials.TmpSecretKey", Item::SecretKey),
            ("Response.Credentials.Token", Item::Token),
            ("Response.ExpiredTime", Item::ExpirySeconds),
            ("Response.Expiration", Item::Expiry),
            ("Response.RequestId", Item::RequestId),
        ],
    },
    error: Layout {
        xml_root: "",
        items: &[
            ("Response.Error.Code", Item::Code),
            ("Response.Error.Message", Item::Message),
            ("Response.RequestId", Item::RequestId),
        ],
    },
    code,
    invalid_token: (403, "InvalidAccessKeyId"),
    ..s3::sts::SERVICE
};

const ASSUME_ROLE: Call = Call {
    session_length: 2..=128,
    default_seconds: 7200,
    seconds: 1..=43_200,
    max_policy: 16 << 10,
    ..s3::sts::ASSUME_ROLE
};

/// Tencent's SDKs read an error only from a reply whose status is 200.
fn code(refusal: Refusal) -> (u16, &'static str) {
    use Refusal::*;
    let code = match refusal {
        Unsigned => "AuthFailure.InvalidAuthorization",
        UnknownKey => "AuthFailure.SecretIdNotFound",
        TemporaryKey => "FailedOperation.TempKeyNotAllowed",
        Signature => "AuthFailure.SignatureFailure",
        Skew => "AuthFailure.SignatureExpire",
        Action => "InvalidAction",
        Parameter | Role | Session => "InvalidParameter.ParamError",
        NoSuchRole => "ResourceNotFound.RoleNotFound",
        OtherAccount => "UnauthorizedOperation",
        Duration => "InvalidParameter.OverTimeError",
        Policy => "InvalidParameter.StrategyFormatError",
        PolicyLength => "InvalidParameter.PolicyTooLong",
        Internal => "InternalError",
    };
    (200, code)
}
