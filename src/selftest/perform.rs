//! Sends one step through the gateway, and notes what it should have changed.

use bytes::Bytes;
use http::header::IF_NONE_MATCH;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::Selftest;
use super::client::Reply;
use super::expected::{Expected, Object, Stated};
use super::report::Outcome;
use super::steps::{Action, Step, Write, WriteCall};
use crate::acl::format::Spelling;
use crate::acl::{Acl, Capabilities, CreateOperation, Grantee, ResourceKind};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::reserved::DROPPED_HEADER;
use crate::store::Resource;

impl Selftest<'_> {
    /// An error is one that leaves the state of the store unknown.
    pub(super) async fn perform(
        &self,
        step: &Step,
        expected: &mut Expected,
    ) -> Result<Outcome, Error> {
        let rules = self.gateway.dialect().acl;
        let kind = Resource::current(step.key).kind();
        let (headers, body) = match step.action {
            Action::Write(write) => return self.write(step.key, write, expected).await,
            Action::SetCanned(name) => (self.gateway.canned(step.key, name), String::new()),
            Action::Grant(capabilities) => match self.grant(kind, capabilities) {
                Ok(Spelling::Headers(headers)) => (HeaderMap::from_iter(headers), String::new()),
                Ok(Spelling::Body(body)) => (HeaderMap::new(), body),
                Err(reason) => return Ok(not_tried(reason)),
            },
        };
        let asked = rules.read_request(kind, &headers, body.as_bytes());
        let (Ok(asked), Some(stated)) = (asked, expected.acl_mut(step.key)) else {
            return Ok(not_tried("the object, or such an ACL, does not exist"));
        };
        let send = || self.gateway.set_acl(step.key, headers.clone(), &body);
        let reply = self.patiently(send).await;
        if let Ok(reply) = &reply {
            *stated = Stated::new(asked, reply.headers());
        }
        outcome(reply)
    }

    async fn write(
        &self,
        key: &'static str,
        write: Write,
        expected: &mut Expected,
    ) -> Result<Outcome, Error> {
        let (gateway, kind) = (self.gateway, ResourceKind::Object);
        let rules = gateway.dialect().acl;
        let acl = write.canned.map(|name| gateway.canned(key, name));
        let acl = acl.unwrap_or_default();
        let Ok(asked) = rules.read_create_acl(CreateOperation::Upload, kind, &acl) else {
            return Ok(not_tried("objects have no such ACL in this dialect"));
        };
        let condition =
            HeaderMap::from_iter(write.create_only.then(|| create_only(gateway.dialect())));
        let mut both = acl.clone();
        both.extend(condition.clone());

        let data = match write.by {
            WriteCall::Upload => sample(32),
            WriteCall::Multipart => sample(2 * gateway.part_size() + 32),
            WriteCall::CopyOf(source) => match expected.objects.get(source) {
                Some(source) => source.data.clone(),
                None => return Ok(not_tried("the source could not be uploaded")),
            },
        };
        let send = || async {
            match write.by {
                WriteCall::Upload => gateway.put(key, both.clone(), data.clone()).await,
                WriteCall::CopyOf(source) => gateway.copy(source, key, both.clone()).await,
                WriteCall::Multipart => {
                    let headers = if rules.uploads.acl_on_complete {
                        [HeaderMap::new(), both.clone()]
                    } else {
                        [acl.clone(), condition.clone()]
                    };
                    gateway.multipart(key, headers, data.clone()).await
                }
            }
        };
        let reply = self.patiently(send).await;

        let must_fail = write.create_only && expected.objects.contains_key(key);
        match &reply {
            Ok(reply) => {
                let acl = Stated::new(
                    asked.unwrap_or_else(|| rules.unstated(kind)),
                    reply.headers(),
                );
                expected.objects.insert(key, Object { acl, data });
                if must_fail {
                    return Ok(Outcome::Overwrote);
                }
            }
            Err(error)
                if must_fail && error.code == gateway.dialect().traffic.api.already_exists.1 =>
            {
                return Ok(Outcome::Done);
            }
            Err(_) => {}
        }
        outcome(reply)
    }

    fn grant(&self, kind: ResourceKind, capabilities: Capabilities) -> Result<Spelling, &str> {
        let partner = self.partner.as_ref().ok_or(self.no_partner())?;
        let id = partner
            .caller_id
            .ok_or("the partner has no id on the caller's cloud")?;
        let mut acl = Acl::private(kind);
        acl.set_owner(self.caller_id);
        acl.grant(Grantee::Account(id.to_owned()), capabilities);
        let spelling = self.gateway.dialect().acl.write_request(&acl);
        spelling.ok_or("the dialect cannot say this")
    }
}

/// The header that forbids a write to replace an object.
pub(super) fn create_only(dialect: &Dialect) -> (HeaderName, HeaderValue) {
    match dialect.header(FORBID_OVERWRITE) {
        Ok(name) if dialect.traffic.api.acts_on_header(FORBID_OVERWRITE) => {
            (name, HeaderValue::from_static("true"))
        }
        _ => (IF_NONE_MATCH, HeaderValue::from_static("*")),
    }
}

fn outcome(reply: Reply) -> Result<Outcome, Error> {
    match reply {
        Ok(reply) => Ok(match reply.headers().get(DROPPED_HEADER) {
            Some(dropped) => {
                Outcome::Narrowed(String::from_utf8_lossy(dropped.as_bytes()).into_owned())
            }
            None => Outcome::Done,
        }),
        Err(error) if error.is_transient() => Err(error),
        Err(error) => Ok(Outcome::Refused(error.to_string())),
    }
}

fn not_tried(reason: &str) -> Outcome {
    Outcome::NotTried(reason.to_owned())
}

/// Data that differs from every other step's.
pub(super) fn sample(size: usize) -> Bytes {
    let mut data = vec![0; size];
    fastrand::fill(&mut data);
    data.into()
}

const FORBID_OVERWRITE: &str = "forbid-overwrite";
