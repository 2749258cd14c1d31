//! Finds what a route cannot carry, by putting everything that its callers can say to the translator.

use std::collections::BTreeMap;

use http::HeaderValue;

use crate::access::{Carrier, Circumstances, Crossing};
use crate::acl::{Acl, Capabilities, Cause, Entry, Grantee, Kind, Loss};
use crate::cli::rehearsal::{AclRequest, PLACEHOLDER_ID, Rehearsal};
use crate::cli::terminal::series;
use crate::config::Account;
use crate::dialect::acl::Rules;
use crate::error::Error;

/// Something that does not carry over, for one reason.
#[derive(Debug)]
pub(super) struct Finding {
    /// Whether `on_loss` decides. Otherwise it would widen access, and is always refused.
    pub(super) is_loss: bool,
    pub(super) what: String,
    /// The canned ACLs and permissions that ask for it.
    pub(super) asked_by: Vec<String>,
    pub(super) reason: String,
    pub(super) cure: Option<String>,
}

pub(super) async fn run(crossing: Crossing<'_>) -> Vec<Finding> {
    let caller = Account::assumed(crossing.target, PLACEHOLDER_ID);
    let private = Rehearsal {
        crossing,
        bucket: "bucket",
        caller: &caller,
        owner: PLACEHOLDER_ID,
        is_open: false,
    };
    let open = Rehearsal {
        is_open: true,
        ..private
    };
    let open_bucket = open.bucket_acl();

    let mut survey = Survey::default();
    let rules = crossing.caller.acl;
    for (name, acl) in sayings(rules, Kind::Bucket) {
        survey.try_acl(crossing, BUCKET, &name, &acl, Circumstances::default());
    }
    for (name, acl) in sayings(rules, Kind::Object) {
        let known = |key, bucket| Circumstances {
            key,
            bucket,
            owner: None,
        };
        if !survey.try_acl(crossing, OBJECT, &name, &acl, known("key", None)) {
            continue;
        }
        survey.try_acl(crossing, DIRECTORY, &name, &acl, known("key/", None));
        if crossing.needs_bucket(&acl) {
            let known = known("key", Some(&open_bucket));
            survey.try_acl(crossing, OBJECT_IN_OPEN_BUCKET, &name, &acl, known);
        }
    }

    // Some targets can hold an ACL that they cannot give an object from its first moment.
    for (name, request) in uploads(rules) {
        if private.run(&request).await.result.is_ok()
            && let Err(error) = open.run(&request).await.result
        {
            survey.refuse(OBJECT_IN_OPEN_BUCKET, name, error);
        }
    }
    survey.groups.into_iter().map(Group::finish).collect()
}

/// Every canned ACL of a dialect, and every permission granted to every kind of grantee.
fn sayings(rules: &Rules, kind: Kind) -> Vec<(String, Acl)> {
    let canned = rules.canned(kind).iter();
    let mut sayings: Vec<_> = canned
        .map(|canned| (canned.name.to_owned(), canned.meaning(kind)))
        .collect();
    if kind == Kind::Object {
        sayings.push((NO_ACL.to_owned(), rules.unstated(kind)));
    }
    if !rules.vocabulary.accounts {
        return sayings;
    }
    // A marked id maps to the target whatever accounts the config has.
    let account = Entry {
        grantee: Grantee::Account("partner".to_owned()),
        capabilities: None,
    };
    let account = Grantee::Account(account.to_string());
    for permission in rules.vocabulary.permissions(kind) {
        for grantee in rules.vocabulary.groups.iter().chain([&account]) {
            let mut acl = Acl::private(kind);
            acl.grant(grantee.clone(), permission.gives);
            let delivered = if permission.delivered {
                "delivered "
            } else {
                ""
            };
            sayings.push((format!("{delivered}{}", permission.name), acl));
        }
    }
    sayings
}

fn uploads(rules: &Rules) -> [(&'static str, AclRequest); 2] {
    let upload = || AclRequest {
        carrier: Some(Carrier::Upload),
        key: "key".to_owned(),
        ..AclRequest::default()
    };
    let mut private = upload();
    let header = rules.canned_header(Kind::Object);
    (private.headers).insert(header, HeaderValue::from_static("private"));
    [(NO_ACL, upload()), ("a private upload", private)]
}

#[derive(Default)]
struct Survey {
    groups: Vec<Group>,
}

impl Survey {
    /// Records what becomes of one ACL, and returns whether any of it can be carried.
    fn try_acl(
        &mut self,
        crossing: Crossing<'_>,
        subject: &'static str,
        name: &str,
        acl: &Acl,
        known: Circumstances<'_>,
    ) -> bool {
        let losses = match crossing.fit(acl, known) {
            Ok(fit) => fit.losses,
            Err(error) => {
                self.refuse(subject, name, error);
                return false;
            }
        };
        // A special case reports only what the plain one did not.
        let is_new = |loss: &&Loss| match subject {
            DIRECTORY => loss.cause == Cause::Directory,
            OBJECT_IN_OPEN_BUCKET => loss.cause == Cause::Inheritance,
            _ => true,
        };
        for loss in losses.iter().filter(is_new) {
            let (reason, cure) = (
                crossing.reason(acl.kind, loss),
                crossing.cure(acl.kind, loss),
            );
            let group = self.group(subject, name, reason, cure);
            let grantee = match &loss.grantee {
                Grantee::Account(_) => Grantee::Account(String::new()),
                group => group.clone(),
            };
            *group.lost.entry(grantee).or_default() |= loss.capabilities;
        }
        true
    }

    fn refuse(&mut self, subject: &'static str, name: &str, error: Error) {
        self.group(subject, name, error.message, None);
    }

    fn group(
        &mut self,
        subject: &'static str,
        name: &str,
        reason: String,
        cure: Option<String>,
    ) -> &mut Group {
        let is_same = |it: &Group| it.subject == subject && it.reason == reason && it.cure == cure;
        let group = match self.groups.iter().position(is_same) {
            Some(index) => &mut self.groups[index],
            None => self.groups.push_mut(Group {
                subject,
                reason,
                cure,
                asked_by: Vec::new(),
                lost: BTreeMap::new(),
            }),
        };
        if !group.asked_by.iter().any(|other| other == name) {
            group.asked_by.push(name.to_owned());
        }
        group
    }
}

/// The ACLs that fail for one reason.
struct Group {
    subject: &'static str,
    reason: String,
    cure: Option<String>,
    asked_by: Vec<String>,
    /// Empty for a refusal.
    lost: BTreeMap<Grantee, Capabilities>,
}

impl Group {
    fn finish(self) -> Finding {
        let kind = match self.subject {
            BUCKET => Kind::Bucket,
            _ => Kind::Object,
        };
        let mut alike = BTreeMap::<Capabilities, Vec<String>>::new();
        for (grantee, lost) in &self.lost {
            alike.entry(*lost).or_default().push(match grantee {
                Grantee::Account(_) => "an account".to_owned(),
                Grantee::Other(_) => "a service of the vendor's".to_owned(),
                group => group.to_string(),
            });
        }
        let clauses: Vec<String> = (alike.iter())
            .map(|(lost, who)| format!("letting {} {}", series(who, "or"), lost.describe(kind)))
            .collect();
        Finding {
            is_loss: !clauses.is_empty(),
            what: match clauses.is_empty() {
                true => format!("{}: keeping it private", self.subject),
                false => format!("{}: {}", self.subject, clauses.join("; ")),
            },
            asked_by: self.asked_by,
            reason: self.reason,
            cure: self.cure,
        }
    }
}

const BUCKET: &str = "A bucket";
const OBJECT: &str = "An object";
const DIRECTORY: &str = "A key that ends in a slash";
const OBJECT_IN_OPEN_BUCKET: &str = "An object in a bucket that offers access";
const NO_ACL: &str = "an upload with no ACL";
