//! The operations that the gateway translates, and how a request chooses one.

use http::{HeaderMap, Method, StatusCode};

use self::Level::{Bucket, Object, Service};
use crate::dialect::OperationName;

mod table;

pub(super) use table::ALL;
use table::{LIST, OTHER};

use super::schema::Schema;
use crate::dialect::Dialect;
use crate::dialect::api::Parameter;
use crate::error::Error;
use crate::multipart::Step;
use crate::wire::Query;

#[derive(Debug)]
pub(super) struct Operation {
    /// S3's name for it.
    pub(super) name: OperationName,
    pub(super) kind: OperationKind,
    method: &'static str,
    level: Level,
    /// The parameter that chooses it. Empty if the method alone does.
    pub(super) selector: &'static str,
    /// The other parameters that it takes.
    parameters: &'static [&'static str],
    /// The XML that it stores or reads back, where the code that serves it is shared.
    pub(super) schema: &'static Schema,
    /// Whether S3 lacks it, so that only the dialects which list it in `extra_operations` have it.
    is_extra: bool,
}

impl Operation {
    /// A request with a parameter that no operation here takes is [`OTHER`], unless a known
    /// selector says what it is.
    pub(super) fn of(
        method: &Method,
        level: Level,
        query: &Query,
        headers: &HeaderMap,
        dialect: &Dialect,
    ) -> Result<&'static Self, Error> {
        let selector = selector(query, dialect)?;
        let is_source = |name: &str| name.strip_prefix(dialect.prefix) == Some("copy-source");
        let copies = method == Method::PUT && headers.keys().any(|name| is_source(name.as_str()));
        // Each copy is listed before the upload that it looks like.
        let found = ALL.iter().find(|operation| {
            operation.level == level
                && operation.method == method.as_str()
                // Comparing two empty texts with `==` is slow on processors with AVX-512.
                && operation.selector.bytes().eq(selector.bytes())
                && (copies || !operation.copies())
        });

        let is_open = selector.is_empty() && level != Service;
        match found {
            Some(found) if is_open && found.unknown_parameters(query, dialect).next().is_some() => {
                Ok(&OTHER)
            }
            Some(found) if found.kind == OperationKind::PostUpload => Err(Error::invalid_argument(
                "a POST to a bucket must be a multipart/form-data upload",
            )),
            Some(found)
                if level == Service
                    && let Some(unknown) = found.unknown_parameters(query, dialect).next() =>
            {
                Err(Error::not_translatable(format!(
                    "{method} ?{unknown} cannot be carried to the routes' stores"
                )))
            }
            Some(found) if found.takes("partNumber") && selector == "uploadId" => {
                match query.get("partNumber") {
                    None | Some("") => Err(Error::invalid_argument("a part needs a partNumber")),
                    Some(_) => Ok(found),
                }
            }
            Some(found) => Ok(found),
            None if is_open && OTHER.unknown_parameters(query, dialect).next().is_some() => {
                Ok(&OTHER)
            }
            None => Err(Error::caller(
                StatusCode::METHOD_NOT_ALLOWED,
                "MethodNotAllowed",
                match selector {
                    "" => format!("{method} is not allowed on this resource"),
                    _ => format!("{method} ?{selector} is not allowed on this resource"),
                },
            )),
        }
    }

    /// The operation of a kind, for a call that the gateway makes in the caller's stead. Where a
    /// kind has several, this is the first on an object.
    pub(super) fn of_kind(kind: OperationKind) -> &'static Self {
        let all = || ALL.iter().filter(move |operation| operation.kind == kind);
        let on_object = all().find(|operation| operation.level == Object);
        on_object.or_else(|| all().next()).unwrap_or(&OTHER)
    }

    /// The parameters of a request that mean nothing to this operation.
    pub(super) fn unknown_parameters<'q>(
        &'q self,
        query: &'q Query,
        dialect: &'q Dialect,
    ) -> impl Iterator<Item = &'q str> {
        let is_idle = |name: &&str| dialect.traffic.idle_parameters.contains(name);
        let names = query.iter().map(|(name, _)| name);
        names
            .filter(move |name| !self.takes(name) && !is_idle(name) && !self.ignores(name, dialect))
    }

    /// Whether a parameter is one that only other operations read, and means nothing here. A write
    /// ignores only those that would shape a reply: `versionId` or `position` may be meant for it.
    pub(super) fn ignores(&self, name: &str, dialect: &Dialect) -> bool {
        let is_own = |own: &&str| own.eq_ignore_ascii_case(name);
        if self.kind == OperationKind::Other
            || self.level == Service
            || is_own(&self.selector)
            || self.parameters.iter().any(is_own)
        {
            return false;
        }
        match self.method {
            "GET" | "HEAD" => dialect.traffic.api.parameter(name) == Some(Parameter::Argument),
            // OSS's SDKs repeat the version of a copy's source in the query.
            _ if name == "versionId" => self.copies(),
            _ => name.starts_with("response-") || (LIST.contains(&name) && name != "list-type"),
        }
    }

    /// The operation as it is served between two sides of one dialect, which needs no translation
    /// of these and so keeps the vendor's own additions.
    pub(super) fn within_dialect(&'static self, is_lenient: bool) -> &'static Self {
        use OperationKind::*;
        match self.kind {
            GetLifecycle | PutLifecycle if !is_lenient => &OTHER,
            Restore | BucketInfo | SetMetadata => &OTHER,
            _ => self,
        }
    }

    pub(super) fn takes(&self, parameter: &str) -> bool {
        !parameter.is_empty()
            && (parameter == self.selector || self.parameters.contains(&parameter))
    }

    pub(super) fn copies(&self) -> bool {
        matches!(
            self.kind,
            OperationKind::Copy | OperationKind::Multipart(Step::CopyPart)
        )
    }

    /// Whether it gives an object its metadata, tags and storage class.
    pub(super) fn describes_object(&self) -> bool {
        matches!(
            self.kind,
            OperationKind::Upload
                | OperationKind::PostUpload
                | OperationKind::Copy
                | OperationKind::Append
                | OperationKind::Multipart(Step::Initiate)
        )
    }

    /// Whether an ACL in its headers has an effect at the vendor.
    pub(super) fn carries_acl(&self, dialect: &Dialect) -> bool {
        match self.kind {
            OperationKind::PutAcl | OperationKind::CreateBucket => true,
            OperationKind::Multipart(Step::Complete) => dialect.acl.uploads.acl_on_complete,
            _ => self.describes_object(),
        }
    }

    fn exists_in(&self, dialect: &Dialect) -> bool {
        !self.is_extra || dialect.traffic.extra_operations.contains(&self.name)
    }

    const fn new(
        name: OperationName,
        kind: OperationKind,
        method: &'static str,
        level: Level,
    ) -> Self {
        Self {
            name,
            kind,
            method,
            level,
            selector: "",
            parameters: &[],
            schema: &Schema::NONE,
            is_extra: false,
        }
    }

    const fn on(mut self, selector: &'static str) -> Self {
        self.selector = selector;
        self
    }

    const fn xml(mut self, schema: &'static Schema) -> Self {
        self.schema = schema;
        self
    }

    const fn extra(mut self) -> Self {
        self.is_extra = true;
        self
    }

    const fn with(mut self, parameters: &'static [&'static str]) -> Self {
        self.parameters = parameters;
        self
    }
}

/// Operations of one kind are served by the same code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OperationKind {
    Read,
    Upload,
    PostUpload,
    Append,
    Copy,
    SetMetadata,
    Restore,
    Delete,
    DeleteBatch,
    GetAcl,
    PutAcl,
    Multipart(Step),
    List,
    ListVersions,
    ListUploads,
    ListBuckets,
    CreateBucket,
    HeadBucket,
    Locate,
    BucketInfo,
    DeleteBucket,
    /// Tags, CORS rules and versioning: a document that is stored and read back.
    GetSetting,
    PutSetting,
    DeleteSetting,
    GetLifecycle,
    PutLifecycle,
    Preflight,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    Service,
    Bucket,
    Object,
}

impl Level {
    /// The level of a request that names a bucket.
    pub(super) fn of_key(key: &str) -> Self {
        if key.is_empty() { Bucket } else { Object }
    }
}

/// Refuses every query that a store might read as another operation than the gateway does.
fn selector(query: &Query, dialect: &Dialect) -> Result<&'static str, Error> {
    let mut chosen = "";
    for (name, value) in query.iter() {
        let mut selectors = ALL
            .iter()
            .filter(|it| it.exists_in(dialect))
            .map(|it| it.selector);
        let Some(selector) = selectors.find(|it| !it.is_empty() && it.eq_ignore_ascii_case(name))
        else {
            continue;
        };
        if selector != name {
            return Err(Error::invalid_argument(format!(
                "?{name} must be spelled ?{selector}"
            )));
        }
        // A store may take a part with an empty upload id for the whole object.
        if name == "uploadId" && value.is_empty() {
            return Err(Error::invalid_argument("the uploadId is empty"));
        }
        if name == "list-type" && value != "2" {
            continue;
        }
        if !chosen.is_empty() {
            return Err(Error::invalid_argument(format!(
                "?{chosen} and ?{name} cannot be combined"
            )));
        }
        chosen = selector;
    }
    Ok(chosen)
}
