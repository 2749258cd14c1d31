//! A vendor's token service, which issues temporary keys, as data. `server::sts` serves all of them.

use std::ops::RangeInclusive;

#[derive(Debug)]
pub(crate) struct TokenService {
    pub(crate) path: &'static str,
    /// The signature in `Authorization`.
    pub(crate) header_scheme: HeaderScheme,
    /// The older signature among the parameters.
    pub(crate) parameter_scheme: Option<ParameterScheme>,
    /// The name that some SDKs sign, whichever host they call.
    pub(crate) signed_host: Option<&'static str>,
    /// In seconds.
    pub(crate) max_skew: u64,

    /// The parameter that chooses the call. In a JSON body, dots lead into objects.
    pub(crate) action: &'static str,
    pub(crate) calls: &'static [Call],
    /// Whether SDKs percent-encode the policy once more.
    pub(crate) encodes_policy: bool,
    /// How the parameters start that would limit a key in a way which the gateway cannot read.
    pub(crate) refused_parameters: &'static [&'static str],

    /// What the id of a temporary key starts with.
    pub(crate) key_prefix: &'static str,
    pub(crate) max_token: usize,
    pub(crate) format: Format,
    pub(crate) status: u16,
    /// How the time of expiry is written, for `strftime`.
    pub(crate) time_layout: &'static str,
    /// The name of a role's session, given the account's id, the role and the session.
    pub(crate) session_arn: fn(&str, &str, &str) -> String,
    pub(crate) reply: Layout,
    pub(crate) error: Layout,
    /// The status and the code of a refusal.
    pub(crate) code: fn(Refusal) -> (u16, &'static str),

    /// The status and the code with which the object store refuses a token.
    pub(crate) invalid_token: (u16, &'static str),
    pub(crate) expired_token: (u16, &'static str),
}

/// One way to ask for keys, with the names of its parameters.
#[derive(Debug)]
pub(crate) struct Call {
    /// The name in logs and metrics.
    pub(crate) name: &'static str,
    pub(crate) action: &'static str,
    pub(crate) role: Option<&'static str>,
    pub(crate) session: &'static str,
    /// A session's name is optional if it may be empty.
    pub(crate) session_length: RangeInclusive<usize>,
    pub(crate) duration: &'static str,
    pub(crate) default_seconds: u64,
    pub(crate) seconds: RangeInclusive<u64>,
    /// A lower limit for an account's own keys than for a user's.
    pub(crate) max_account_seconds: Option<u64>,
    pub(crate) policy: &'static str,
    pub(crate) needs_policy: bool,
    /// In characters.
    pub(crate) max_policy: usize,
}

/// A signature over a canonical request like that of AWS Signature Version 4.
#[derive(Debug)]
pub(crate) struct HeaderScheme {
    pub(crate) algorithm: &'static str,
    /// The item of `Authorization` that names the key.
    pub(crate) key_item: &'static str,
    pub(crate) date_header: &'static str,
    /// Whether the date is a line of the signed text. Otherwise it must be a signed header.
    pub(crate) signs_date: bool,
    /// `None` if the secret itself signs.
    pub(crate) scope: Option<Scope>,
    /// The header that chooses the call, and whether it must be signed.
    pub(crate) action_header: Option<(&'static str, bool)>,
    pub(crate) path_ends_in_slash: bool,
    pub(crate) lower_case_values: bool,
}

/// How a signing key is derived.
#[derive(Debug)]
pub(crate) struct Scope {
    pub(crate) secret_prefix: &'static str,
    pub(crate) ending: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParameterScheme {
    /// Tencent's version 1 signs the host, and encodes nothing.
    Plain,
    /// Alibaba's RPC version 1 encodes the parameters twice.
    Encoded,
}

impl ParameterScheme {
    pub(crate) fn key_parameter(self) -> &'static str {
        match self {
            Self::Plain => "SecretId",
            Self::Encoded => "AccessKeyId",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Format {
    Json,
    /// With its namespace.
    Xml(&'static str),
    /// XML if this parameter says so.
    JsonUnless(&'static str),
}

/// The shape of a reply.
#[derive(Debug)]
pub(crate) struct Layout {
    pub(crate) xml_root: &'static str,
    /// Each value's place, where dots lead into objects or elements.
    pub(crate) items: &'static [(&'static str, Item)],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Item {
    RequestId,
    AccessKey,
    SecretKey,
    Token,
    Expiry,
    ExpirySeconds,
    SessionArn,
    SessionId,
    Code,
    Message,
    Status,
    /// `Sender` or `Receiver`.
    Fault,
}

/// Why no keys are issued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Unsigned,
    UnknownKey,
    TemporaryKey,
    Signature,
    Skew,
    Action,
    Parameter,
    Role,
    NoSuchRole,
    OtherAccount,
    Session,
    Duration,
    Policy,
    PolicyLength,
    Internal,
}

impl Refusal {
    pub(crate) fn because(self, message: impl Into<String>) -> Refused {
        Refused {
            refusal: self,
            message: message.into(),
        }
    }
}

/// A refusal, with words that the caller can act on.
#[derive(Debug)]
pub(crate) struct Refused {
    pub(crate) refusal: Refusal,
    pub(crate) message: String,
}
