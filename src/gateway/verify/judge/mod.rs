//! Holds a verified request to the policies of its key and the rules of its buckets, before any
//! store is called. What passes is still for the store to decide.

use std::time::SystemTime;

use http::{HeaderMap, Method};

use crate::config::policy::{Facts, Party, Policy, Request, Verdict};
use crate::config::{BucketSettings, Config, Session};
use crate::dialect::OperationName;
use crate::dialect::policy::RefererScope;
use crate::dialect::traffic::has_dot_segments;
use crate::error::Error;
use crate::gateway::address::Address;
use crate::gateway::caller::Caller;
use crate::gateway::context::Shared;
use crate::gateway::operation::{Operation, OperationKind};
use crate::telemetry::log::DenialLine;
use crate::wire::{Query, percent, quoted};

mod requests;

pub(in crate::gateway) struct Judge<'a> {
    shared: Shared<'a>,
    caller: Caller<'a>,
    address: &'a Address<'a>,
    facts: Facts<'a>,
}

impl<'a> Judge<'a> {
    /// `None` if there is nothing to hold this caller to.
    pub(in crate::gateway) fn new(
        shared: &Shared<'a>,
        caller: Caller<'a>,
        address: &'a Address<'a>,
        headers: &'a HeaderMap,
        query: &'a Query,
    ) -> Option<Self> {
        let is_limited = caller.user.is_some() || address.session.is_some();
        (is_limited || shared.config.has_bucket_rules()).then(|| Self {
            shared: *shared,
            caller,
            address,
            facts: Facts {
                peer: shared.peer,
                headers,
                query,
                prefix: caller.dialect.prefix,
                now: SystemTime::now(),
            },
        })
    }

    /// Judges all that the head of a request asks for. `is_link` is whether its signature is one that
    /// is made to be handed to others. The keys of a batch are left to [`Self::check_deletion`].
    pub(super) fn check(
        &self,
        operation: &Operation,
        method: &Method,
        is_link: bool,
    ) -> Result<Passage, Error> {
        let source = (operation.copies())
            .then(|| self.caller.copy_source(self.config(), self.facts.headers))
            .transpose()?;
        let main = self.main_request(operation, method);
        let mut requests = vec![main];
        self.add_acl_and_tags(operation, main, &mut requests);
        let decoded;
        if let Some(source) = &source {
            decoded = percent::decode(&source.key).unwrap_or_default();
            self.add_source(source, &decoded, &mut requests);
        }
        if self.limits().next().is_none() && !requests.iter().any(|it| self.rules(it).is_some()) {
            return Ok(Passage::AsItCame);
        }
        self.check_parameters(operation)?;

        let (scope, party) = match self.caller.account {
            None => (RefererScope::Anonymous, None),
            Some(_) if is_link => (RefererScope::Links, self.party()),
            Some(_) => (RefererScope::All, self.party()),
        };
        let find = |scope, party: Option<Party<'a>>| {
            let denials = requests.iter().filter_map(|request| {
                let denial = self.by_referer(request, scope);
                Some((
                    request,
                    denial.or_else(|| self.by_policies(request, party))?,
                ))
            });
            denials.min_by_key(|(_, denial)| denial.falls_back)
        };
        let Some((request, denial)) = find(scope, party) else {
            return Ok(Passage::AsItCame);
        };
        if denial.falls_back
            && self.may_be_anonymous(operation)
            && find(RefererScope::Anonymous, None).is_none()
        {
            self.log(request, &denial, "sent unsigned");
            return Ok(Passage::Unsigned);
        }
        Err(self.refuse(request, &denial))
    }

    /// Judges one key of a batch.
    pub(in crate::gateway) fn check_deletion(
        &self,
        key: &str,
        version: Option<&str>,
    ) -> Result<(), Error> {
        let request = self.request(OperationName::DeleteObject, key, version);
        match self.by_policies(&request, self.party()) {
            Some(denial) => Err(self.refuse(&request, &denial)),
            None => Ok(()),
        }
    }

    /// Whether an ACL could let an anonymous caller do this.
    fn may_be_anonymous(&self, operation: &Operation) -> bool {
        let is_on_data = match operation.kind {
            OperationKind::GetAcl | OperationKind::PutAcl => false,
            OperationKind::HeadBucket => true,
            _ => !self.address.key.is_empty() || operation.name.is_listing(),
        };
        let mut names = self.facts.query.iter().map(|(name, _)| name);
        is_on_data && !names.any(|name| name.starts_with("response-"))
    }

    /// What is not signed may be repeated, and a store may read another value than a policy did.
    fn check_parameters(&self, operation: &Operation) -> Result<(), Error> {
        let names = || self.facts.query.iter().map(|(name, _)| name);
        let is_repeated = |name: &&str| names().filter(|it| it == name).count() > 1;
        match names()
            .filter(|name| operation.takes(name))
            .find(is_repeated)
        {
            Some(name) => Err(Error::invalid_argument(format!(
                "the parameter {name:?} is given twice"
            ))),
            None => Ok(()),
        }
    }

    fn by_referer(&self, request: &Request<'_>, scope: RefererScope) -> Option<Denial<'a>> {
        let rules = self.rules(request)?.referers.as_ref()?;
        if scope > rules.scope || request.operation.is_preflight() {
            return None;
        }
        let key = rules.refusing_key(self.facts.headers)?;
        Some(Denial::by("the bucket's Referer policy", key))
    }

    /// Also judges the object that a store would reach if it tidied the names.
    fn by_policies(&self, request: &Request<'_>, party: Option<Party<'a>>) -> Option<Denial<'a>> {
        if request.operation == OperationName::DeleteObjects {
            return None;
        }
        let as_written = self.by_statements(request, party);
        let has_dots = has_dot_segments(request.key);
        if !has_dots && !request.bucket.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return as_written;
        }
        let bucket = &request.bucket.to_ascii_lowercase();
        let tidied = match &without_dots(request.key) {
            Some(key) => self.by_statements(
                &Request {
                    bucket,
                    key,
                    ..*request
                },
                party,
            ),
            None => Some(Denial::by(
                "the gateway",
                "the key's dots lead out of its bucket",
            )),
        };
        as_written
            .into_iter()
            .chain(tidied)
            .min_by_key(|it| it.falls_back)
    }

    /// `party` is `None` to judge the request as an anonymous one.
    fn by_statements(&self, request: &Request<'_>, party: Option<Party<'a>>) -> Option<Denial<'a>> {
        if let Some(bucket) = self.rules(request)
            && let Some(policy) = &bucket.policy
        {
            let account = self.caller.account.map(|account| account.index);
            let is_owner = bucket.owner.map(|owner| Some(owner) == account);
            let party = party.map(|party| Party { is_owner, ..party });
            if let Some(statement) = policy.denial(request, party.as_ref()) {
                return Some(Denial::by("the bucket's policy", &statement.label));
            }
        }
        party?;
        let denials = self.limits().filter_map(|(source, policy, falls_back)| {
            Some(match policy.judge(request) {
                Verdict::Allowed => return None,
                Verdict::Denied(statement) => Denial::by(source, &statement.label),
                Verdict::NoAction => Denial::by(source, "no action is known for this call"),
                Verdict::NotAllowed => Denial {
                    falls_back,
                    ..Denial::by(source, "no statement allows it")
                },
            })
        });
        denials.min_by_key(|denial| denial.falls_back)
    }

    /// The policies that must all allow a call. Each has its name, and whether the vendor judges a
    /// call that it does not allow as an anonymous one.
    fn limits(&self) -> impl Iterator<Item = (&'static str, &'a Policy, bool)> {
        let user = self.caller.user.map(|user| &user.policy);
        let role = self.session().and_then(|it| it.role.as_deref());
        let session = self.session().and_then(|it| it.policy.as_ref());
        let session_falls_back = self.caller.dialect.policy.session_falls_back;
        let limits = [
            ("the session policy", session, session_falls_back),
            ("the role's policy", role.map(|role| &role.policy), true),
            ("the user's policy", user, true),
        ];
        (limits.into_iter())
            .filter_map(|(name, policy, falls_back)| Some((name, policy?, falls_back)))
    }

    fn party(&self) -> Option<Party<'a>> {
        let role = self.session().and_then(|it| it.role.as_deref());
        Some(Party {
            identity: self.caller.account?.identity(self.caller.cloud)?,
            user: self
                .caller
                .user
                .map(|it| [it.name.as_deref(), it.id.as_deref()]),
            role: role.map(|role| role.name.as_str()),
            is_temporary: self.session().is_some(),
            is_owner: None,
        })
    }

    fn refuse(&self, request: &Request<'_>, denial: &Denial<'_>) -> Error {
        self.log(request, denial, "refused");
        let resource = match request.key {
            "" => quoted(request.bucket),
            key => quoted(&format!("{}/{key}", request.bucket)),
        };
        let call = match request.operation {
            OperationName::Other => "this call",
            operation => operation.as_str(),
        };
        Error::access_denied(format!(
            "{} does not allow {call} on {resource}",
            denial.source
        ))
    }

    fn log(&self, request: &Request<'_>, denial: &Denial<'_>, result: &'static str) {
        let line = DenialLine {
            id: self.shared.request_id,
            caller: self.shared.peer.address,
            account: self.caller.account.map(|account| account.name.as_str()),
            signer: self.caller.signer(self.session()),
            operation: request.operation.as_str(),
            bucket: request.bucket,
            key: request.key,
            policy: denial.source,
            statement: denial.statement,
            result,
        };
        line.write(self.config());
    }

    fn rules(&self, request: &Request<'_>) -> Option<&'a BucketSettings> {
        let bucket = self.config().bucket(self.caller.cloud, request.bucket);
        bucket.filter(|bucket| bucket.has_rules())
    }

    fn session(&self) -> Option<&'a Session> {
        self.address.session.as_deref()
    }

    fn config(&self) -> &'a Config {
        self.shared.config
    }
}

/// How a request goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Passage {
    AsItCame,
    /// Its key has no right to it, so it gets only what anyone would.
    Unsigned,
}

struct Denial<'a> {
    source: &'static str,
    /// The statement or the rule, or why there is none.
    statement: &'a str,
    /// Whether the vendor would go on to judge the request as an anonymous one.
    falls_back: bool,
}

impl<'a> Denial<'a> {
    fn by(source: &'static str, statement: &'a str) -> Self {
        Self {
            source,
            statement,
            falls_back: false,
        }
    }
}

/// A key with its `.` and `..` resolved. `None` if they lead to the bucket or out of it.
fn without_dots(key: &str) -> Option<String> {
    let mut kept = Vec::new();
    for segment in key.split('/') {
        match segment {
            "." => {}
            ".." => _ = kept.pop()?,
            segment => kept.push(segment),
        }
    }
    Some(kept.join("/")).filter(|tidied| tidied.is_empty() == key.is_empty())
}
