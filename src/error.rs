//! The one error that a request can end in. Codes are spelled as S3 spells them; a dialect respells
//! them when it renders the reply.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::{Deref, DerefMut};

use http::StatusCode;

/// Why a request failed, in words its caller can act on. It never holds a secret or a signature.
/// It is one pointer, so that a result which succeeds costs no more than its value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {}", .0.code, .0.message)]
pub(crate) struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Details {
    pub(crate) status: StatusCode,
    pub(crate) code: Cow<'static, str>,
    pub(crate) message: String,
    pub(crate) fault: Fault,
    /// Whether the gateway refused to translate an ACL. Logs and metrics count these.
    pub(crate) is_acl_refusal: bool,
    /// How many seconds a busy store has asked to be left alone.
    pub(crate) retry_after: Option<u16>,
}

impl Error {
    /// A mistake in the request.
    pub(crate) fn caller(
        status: StatusCode,
        code: &'static str,
        message: impl Into<String>,
    ) -> Self {
        Self::new(Fault::Caller, status, code, message)
    }

    /// A 400 for a mistake in the request.
    pub(crate) fn bad_request(code: &'static str, message: impl Into<String>) -> Self {
        Self::caller(StatusCode::BAD_REQUEST, code, message)
    }

    pub(crate) fn invalid_argument(message: impl Into<String>) -> Self {
        Self::bad_request("InvalidArgument", message)
    }

    pub(crate) fn access_denied(message: impl Into<String>) -> Self {
        Self::caller(StatusCode::FORBIDDEN, "AccessDenied", message)
    }

    /// The answer to a create-only write whose key is taken.
    pub(crate) fn already_exists() -> Self {
        Self::precondition_failed("the object already exists")
    }

    pub(crate) fn precondition_failed(message: impl Into<String>) -> Self {
        Self::caller(
            StatusCode::PRECONDITION_FAILED,
            "PreconditionFailed",
            message,
        )
    }

    /// A valid request whose meaning the target cannot hold. It is a 4xx because SDKs retry 5xx.
    pub(crate) fn untranslatable(message: impl Into<String>) -> Self {
        Self::bad_request(ACL_NOT_TRANSLATABLE, message).into_acl_refusal()
    }

    /// For a refusal that has the caller's vendor's own code.
    pub(crate) fn into_acl_refusal(mut self) -> Self {
        self.is_acl_refusal = true;
        self
    }

    /// Something other than an ACL that is valid in the caller's dialect, but cannot be carried to
    /// the store.
    pub(crate) fn not_translatable(message: impl Into<String>) -> Self {
        Self::bad_request(NOT_TRANSLATABLE, message)
    }

    /// A store that could not be reached, or whose answer makes no sense.
    pub(crate) fn bad_gateway(message: impl Into<String>) -> Self {
        Self::new(
            Fault::Upstream,
            StatusCode::BAD_GATEWAY,
            "BadGateway",
            message,
        )
    }

    /// The answer to a request that there is no room for. SDKs back off and retry it.
    pub(crate) fn overloaded(message: impl Into<String>) -> Self {
        let status = StatusCode::SERVICE_UNAVAILABLE;
        Self::new(Fault::Gateway, status, "SlowDown", message)
    }

    /// A fault in the gateway or its config.
    pub(crate) fn internal(message: impl Into<String>) -> Self {
        Self::new(
            Fault::Gateway,
            StatusCode::INTERNAL_SERVER_ERROR,
            "InternalError",
            message,
        )
    }

    #[cold]
    pub(crate) fn new(
        fault: Fault,
        status: StatusCode,
        code: impl Into<Cow<'static, str>>,
        message: impl Into<String>,
    ) -> Self {
        Self(Box::new(Details {
            status,
            code: code.into(),
            message: message.into(),
            fault,
            is_acl_refusal: false,
            retry_after: None,
        }))
    }

    pub(crate) fn into_message(self) -> String {
        self.0.message
    }

    pub(crate) fn is(&self, code: Code) -> bool {
        self.known_code() == Some(code)
    }

    pub(crate) fn is_denial(&self) -> bool {
        self.status == StatusCode::FORBIDDEN
    }

    pub(crate) fn is_not_found(&self) -> bool {
        self.status == StatusCode::NOT_FOUND
    }

    /// A store's denial of a call that the caller did not make needs a reason to make sense.
    pub(crate) fn explain_denial(mut self, reason: impl Display) -> Self {
        if self.is(Code::AccessDenied) {
            self.message = format!("Access denied: {reason}");
        }
        self
    }

    /// Whether the same request may succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(self.status.as_u16(), 429 | 500 | 502 | 503 | 504)
    }
}

impl Deref for Error {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}

impl DerefMut for Error {
    fn deref_mut(&mut self) -> &mut Details {
        &mut self.0
    }
}

macro_rules! codes {
    ($($name:ident),* $(,)?) => {
        /// The codes that the gateway acts on.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code {
            $($name),*
        }

        impl Error {
            pub(crate) fn known_code(&self) -> Option<Code> {
                match &*self.code {
                    $(stringify!($name) => Some(Code::$name),)*
                    _ => None,
                }
            }
        }
    };
}

codes![
    AccessControlListNotSupported,
    AccessDenied,
    BadDigest,
    BucketAlreadyExists,
    BucketAlreadyOwnedByYou,
    ConditionalRequestConflict,
    EntityTooSmall,
    InvalidArgument,
    InvalidBucketAclWithBlockPublicAccessError,
    InvalidBucketAclWithObjectOwnership,
    InvalidDigest,
    InvalidPart,
    InvalidStorageClass,
    MethodNotAllowed,
    NoSuchBucket,
    NoSuchBucketPolicy,
    NoSuchKey,
    NoSuchTagSet,
    NoSuchUpload,
    NoSuchVersion,
    NotFound,
    OperationAborted,
    PreconditionFailed,
    RequestTimeout,
    RequestTimeTooSkewed,
];

/// Whose fault an error was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fault {
    Caller,
    Upstream,
    Gateway,
}

/// The code of every refusal to translate an ACL.
pub(crate) const ACL_NOT_TRANSLATABLE: &str = "AclNotTranslatable";

/// The code of every refusal to translate anything else.
pub(crate) const NOT_TRANSLATABLE: &str = "NotTranslatable";
