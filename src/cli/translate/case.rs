//! Works out what a pasted request is about: its operation, bucket, route, caller and owner. The
//! gateway learns these from a signature and the store; here, what had to be assumed gets a note.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::pasted::Pasted;
use crate::access::{AclTranslator, MAX_ACL_BODY};
use crate::acl::CreateOperation;
use crate::body::Digest;
use crate::cli::dry_run::{AclRequest, PLACEHOLDER_ID};
use crate::config::{Account, Cloud, Config, Route};
use crate::dialect::traffic::CopySource;
use crate::dialect::{self, Dialect, is_acl_header};
use crate::error::Error;
use crate::gateway;
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

#[derive(Debug)]
pub(super) struct Case<'a> {
    pub(super) translator: AclTranslator<'a>,
    /// S3's name for the operation, as in the gateway's logs and metrics.
    pub(super) name: &'static str,
    /// The caller's name for the bucket.
    pub(super) bucket: String,
    pub(super) request: AclRequest,
    /// The holder of the request's access key, if the target knows that account.
    pub(super) caller: Option<&'a Account>,
    /// The target's id of the resource's owner.
    pub(super) owner: String,
    pub(super) notes: Vec<String>,
}

impl<'a> Case<'a> {
    /// `unrouted` joins the two clouds, and stands in if no route of the config does.
    pub(super) fn new(
        config: &'a Config,
        unrouted: &'a Route,
        mut pasted: Pasted,
    ) -> Result<Self, String> {
        let mut notes = Vec::new();
        let mut query = Query::parse(&pasted.query).map_err(invalid)?;
        let dialect = gateway::spoken_dialect(&unrouted.from, &pasted.headers, &query);
        check_dialect(&unrouted.from, dialect, &pasted.headers, &query)?;
        let holder = key_holder(config, &unrouted.from, &pasted.headers, &query);
        let (bucket, key) = locate(config, &unrouted.from, &pasted, &mut notes)?;
        let method = Method::try_from(pasted.method.as_str()).map_err(|error| error.to_string())?;
        let name = gateway::operation_name(dialect, &method, &key, &mut query, &mut pasted.headers);
        let name = name.map_err(invalid)?;
        let operation = operation(name, &method, &query)?;
        let route = choose_route(config, unrouted, &bucket, &mut notes);

        let version = query
            .get("versionId")
            .filter(|id| !id.is_empty() && !key.is_empty());
        let mut case = Self {
            translator: AclTranslator {
                config,
                route,
                caller: dialect,
                target: &route.to,
            },
            name,
            bucket,
            request: AclRequest {
                operation,
                version: version.map(str::to_owned),
                key,
                headers: pasted.headers,
                body: pasted.body,
                copy_source: None,
            },
            caller: None,
            owner: PLACEHOLDER_ID.to_owned(),
            notes,
        };
        match operation {
            None => case.check_body()?,
            Some(CreateOperation::Copy) => case.rename_copy_source().map_err(invalid)?,
            Some(_) => {}
        }
        if let Some(account) = holder {
            case.set_caller(account);
        }
        case.find_owner();
        Ok(case)
    }

    fn check_body(&mut self) -> Result<(), String> {
        let AclRequest { headers, body, .. } = &self.request;
        if body.len() > MAX_ACL_BODY {
            let limit = MAX_ACL_BODY >> 10;
            return Err(format!("the ACL body is larger than {limit} KiB"));
        }
        // An editor ends the last line, which the digest's author need not have done.
        let fits = |it: &Digest| it.check(body).is_ok() || it.check(body.trim_ascii()).is_ok();
        if !Digest::all(headers).is_ok_and(|digests| digests.iter().all(fits)) {
            self.notes.push(
                "The request's digest, such as Content-MD5, does not match its body as pasted. \
                 That is ignored here; the gateway would refuse it."
                    .to_owned(),
            );
        }
        Ok(())
    }

    fn rename_copy_source(&mut self) -> Result<(), Error> {
        let AclTranslator { config, route, .. } = self.translator;
        let (caller, target) = (self.translator.caller, &route.to);
        let named = self.request.headers.get(caller.header("copy-source")?);
        let named = String::from_utf8_lossy(named.map_or(b"", HeaderValue::as_bytes));
        let mut source = CopySource::parse(&named, caller.traffic)?;

        let source_route = config.route(Some(&route.from), &source.bucket);
        let source_route = source_route.filter(|route| route.to.index == target.index);
        if source_route.is_none() && source.bucket != self.bucket {
            self.notes.push(format!(
                "No route leads the copy's source, {:?}, to {}. The gateway would refuse the copy.",
                source.bucket, target.name
            ));
        }
        let renamed = source_route.unwrap_or(route).rename(&source.bucket);
        source.bucket = renamed.into_owned();
        self.request.copy_source = Some(source);
        Ok(())
    }

    fn set_caller(&mut self, account: &'a Account) {
        let target = self.translator.target;
        let identity = account.identity(target);
        if identity.is_none_or(|identity| identity.credentials.is_empty()) {
            self.notes.push(format!(
                "The caller, {}, has no keys on {}. The gateway would deny its requests.",
                account.name, target.name
            ));
        }
        self.caller = identity.and(Some(account));
    }

    fn find_owner(&mut self) {
        let AclTranslator { caller, target, .. } = self.translator;
        let document = Element::parse(&self.request.body).unwrap_or_default();
        let stated = document.child("Owner").and_then(|owner| owner.value("ID"));
        let stated = stated.filter(|id| !id.is_empty() && self.request.operation.is_none());
        let stated = stated.map(|id| caller.plain_id(id));
        if let Some(id) = stated.as_ref().and_then(|id| self.translator.target_id(id)) {
            self.owner = id;
            return;
        }

        if stated.is_some() && caller.acl.checks_owner() {
            self.notes.push(format!(
                "{} checks the body's Owner, so the gateway must know it. Add an account with its \
                 ids on both clouds.",
                caller.title
            ));
        }
        let why = match stated {
            Some(id) => format!(
                "No account ties the body's owner, {id:?}, to one on {}",
                target.name
            ),
            None => "The request names no owner".to_owned(),
        };
        let known = self.caller.and_then(|it| Some((it, it.identity(target)?)));
        self.notes.push(match known {
            Some((account, identity)) => {
                self.owner.clone_from(&identity.id);
                let name = &account.name;
                format!("{why}, so {name}, whose key signed it, is taken to be the owner.")
            }
            None => format!(
                "{why} and its access key is not in the config, so {PLACEHOLDER_ID} stands for \
                 the owner's id."
            ),
        });
    }
}

/// Reports a request that the gateway would not take for a valid one.
pub(super) fn invalid(error: Error) -> String {
    format!("the request is not valid: {error}")
}

/// A manual's signature is rarely whole, so any word of it that is a known key will do.
fn key_holder<'a>(
    config: &'a Config,
    from: &Cloud,
    headers: &HeaderMap,
    query: &Query,
) -> Option<&'a Account> {
    let authorization = headers
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok());
    let texts = authorization
        .into_iter()
        .chain(query.iter().map(|(_, value)| value));
    let mut words = texts.flat_map(|text| text.split([' ', ':', '/', ',', '&', '=']));
    words.find_map(|word| Some(config.key_holder(word, Some(from))?.account))
}

/// The gateway would drop another vendor's ACL header. Here it more likely means a wrong `--from`.
fn check_dialect(
    from: &Cloud,
    dialect: &Dialect,
    headers: &HeaderMap,
    query: &Query,
) -> Result<(), String> {
    let mut names = headers
        .keys()
        .map(HeaderName::as_str)
        .chain(query.iter().map(|(name, _)| name));
    match names.find(|name| is_acl_header(name) && !dialect.acl.is_acl_header(name)) {
        Some(name) => Err(format!(
            "the header {name} is not in the dialect of this request, which is {} ({}*); \
             is --from {} the cloud that it was written for?",
            dialect.title, dialect.prefix, from.name
        )),
        None => Ok(()),
    }
}

/// The bucket and the key.
fn locate(
    config: &Config,
    from: &Cloud,
    pasted: &Pasted,
    notes: &mut Vec<String>,
) -> Result<(String, String), String> {
    let host = pasted.host.as_deref().unwrap_or_default();
    let in_host = match config.cloud_for_host(host) {
        Some((cloud, bucket)) if cloud.index == from.index => bucket,
        _ => guess_bucket(host, &pasted.path).inspect(|_| {
            notes.push(format!(
                "The Host is under none of the `domains` of {}. Its first part is taken to be \
                 the bucket, which the gateway would not do.",
                from.name
            ));
        }),
    };
    let path = pasted.path.as_str();
    let (bucket, key) = match in_host {
        Some(bucket) => (bucket, path),
        None => path.split_once('/').unwrap_or((path, "")),
    };
    let key = percent::decode(key).map_err(invalid)?.into_owned();
    if !bucket.is_empty() && !bucket.contains(['<', '{', '[', '$']) {
        return Ok((bucket.to_owned(), key));
    }
    notes.push(format!(
        "The request names no real bucket, so {PLACEHOLDER_BUCKET} stands for it."
    ));
    Ok((PLACEHOLDER_BUCKET.to_owned(), key))
}

/// Vendors' hosts have a label such as `cos` or `ks3-cn-beijing`, and the bucket comes before it.
fn guess_bucket<'h>(host: &'h str, path: &str) -> Option<&'h str> {
    let is_service = |rest: &str| {
        let word = rest.split(['.', '-']).next().unwrap_or_default();
        dialect::find(&word.to_ascii_lowercase()).is_some()
    };
    let mut splits = (host.rmatch_indices('.')).map(|(dot, _)| (&host[..dot], &host[dot + 1..]));
    // A path that names no bucket leaves only the Host to do so.
    let is_name = host.contains(char::is_alphabetic);
    let first = host.split_once('.').filter(|_| path.is_empty() && is_name);
    let found = splits.find(|(_, rest)| is_service(rest)).or(first);
    found.map(|(bucket, _)| bucket)
}

/// The call that carries the ACL, or `None` for `PUT ?acl`.
fn operation(
    name: &str,
    method: &Method,
    query: &Query,
) -> Result<Option<CreateOperation>, String> {
    match name {
        "PutBucketAcl" | "PutObjectAcl" => Ok(None),
        "CreateBucket" => Ok(Some(CreateOperation::CreateBucket)),
        "CopyObject" => Ok(Some(CreateOperation::Copy)),
        "PutObject" => Ok(Some(CreateOperation::Upload)),
        "CreateMultipartUpload" => Ok(Some(CreateOperation::InitiateMultipart)),
        name => {
            let mut parameters = query.iter();
            let selector = parameters.find(|(name, value)| value.is_empty() || *name == "uploadId");
            let selector = selector
                .map(|(name, _)| format!(" ?{name}"))
                .unwrap_or_default();
            Err(format!(
                "this is a {method}{selector} ({name}); translate takes PUT ?acl, the creation of \
                 a bucket, an upload, a copy or the start of a multipart upload"
            ))
        }
    }
}

fn choose_route<'a>(
    config: &'a Config,
    unrouted: &'a Route,
    bucket: &str,
    notes: &mut Vec<String>,
) -> &'a Route {
    let (from, to) = (&unrouted.from, &unrouted.to);
    let joins = |route: &&Route| route.from.index == from.index && route.to.index == to.index;
    if let Some(route) = config.route(Some(from), bucket).filter(joins) {
        return route;
    }
    let other = config.routes.iter().find(joins);
    let settings = match other {
        Some(route) => format!("the settings of the route {}", route.label),
        None => "a route's default settings".to_owned(),
    };
    notes.push(format!(
        "No route leads this bucket from {} to {}, so {settings} are used.",
        from.name, to.name
    ));
    other.unwrap_or(unrouted)
}

const PLACEHOLDER_BUCKET: &str = "example-bucket";
