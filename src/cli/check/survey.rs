//! Finds what a route cannot carry, by translating every ACL that its callers can send.

use std::collections::BTreeMap;

use http::HeaderValue;

use crate::access::{AclTranslator, ResourceInfo};
use crate::acl::format::Rules;
use crate::acl::{Acl, Capabilities, Cause, CreateOperation, Entry, Grantee, Loss, ResourceKind};
use crate::cli::dry_run::{AclRequest, DryRun, PLACEHOLDER_ID};
use crate::cli::terminal::series;
use crate::config::Account;

pub(super) async fn run(translator: AclTranslator<'_>) -> Vec<Finding> {
    let caller = Account::assumed(translator.target, PLACEHOLDER_ID);
    let private = DryRun {
        translator,
        bucket: "bucket",
        caller: &caller,
        owner: PLACEHOLDER_ID,
        is_open: false,
    };
    let open = DryRun {
        is_open: true,
        ..private
    };
    let mut survey = Survey {
        translator,
        open_bucket: open.bucket_acl(),
        groups: Vec::new(),
    };

    let rules = translator.caller.acl;
    for (name, acl) in stated_acls(rules, ResourceKind::Bucket) {
        survey.try_acl(Subject::Bucket, &name, &acl);
    }
    for (name, acl) in stated_acls(rules, ResourceKind::Object) {
        if survey.try_acl(Subject::Object, &name, &acl) {
            survey.try_acl(Subject::Directory, &name, &acl);
            if translator.needs_bucket(&acl) {
                survey.try_acl(Subject::ObjectInOpenBucket, &name, &acl);
            }
        }
    }
    // Some targets can hold an ACL that they cannot give an object from its first moment.
    for (name, request) in uploads(rules) {
        if private.run(&request).await.result.is_ok()
            && let Err(error) = open.run(&request).await.result
        {
            survey.group(
                Subject::ObjectInOpenBucket,
                name,
                error.into_message(),
                None,
            );
        }
    }
    survey.groups.sort_by_key(|group| group.subject);
    survey.groups
}

/// A dialect's permissions, each under the name that a person would look for.
pub(super) fn permissions(rules: &Rules, kind: ResourceKind) -> Vec<(String, Capabilities)> {
    let all = rules.vocabulary.permissions(kind).iter();
    let granted = all.filter(|_| rules.vocabulary.accounts);
    let named = granted.map(|permission| {
        if permission.delivered {
            (format!("delivered {}", permission.name), permission.gives)
        } else {
            (permission.name.to_owned(), permission.gives)
        }
    });
    named.collect()
}

/// An account that maps to the target whatever accounts the config has.
pub(super) fn any_account() -> Grantee {
    let marked = Entry {
        grantee: Grantee::Account("partner".to_owned()),
        capabilities: None,
    };
    Grantee::Account(marked.to_string())
}

/// A grantee as one of a kind.
pub(super) fn class_of(grantee: &Grantee) -> String {
    match grantee {
        Grantee::Account(_) => "an account".to_owned(),
        Grantee::Other(_) => "a service of the vendor's".to_owned(),
        group => group.to_string(),
    }
}

/// Every canned ACL of a dialect, and every permission granted to every kind of grantee.
fn stated_acls(rules: &Rules, kind: ResourceKind) -> Vec<(String, Acl)> {
    let canned = rules.canned(kind).iter();
    let mut stated_acls: Vec<_> = canned
        .map(|canned| (canned.name.to_owned(), canned.meaning(kind)))
        .collect();
    if kind == ResourceKind::Object {
        stated_acls.push((NO_ACL.to_owned(), rules.unstated(kind)));
    }
    for (name, gives) in permissions(rules, kind) {
        for grantee in rules.vocabulary.groups.iter().chain([&any_account()]) {
            let mut acl = Acl::private(kind);
            acl.grant(grantee.clone(), gives);
            stated_acls.push((name.clone(), acl));
        }
    }
    stated_acls
}

fn uploads(rules: &Rules) -> [(&'static str, AclRequest); 2] {
    let upload = || AclRequest {
        operation: Some(CreateOperation::Upload),
        key: "key".to_owned(),
        ..AclRequest::default()
    };
    let mut private = upload();
    let header = rules.canned_header(ResourceKind::Object);
    (private.headers).insert(header, HeaderValue::from_static("private"));
    [(NO_ACL, upload()), ("a private upload", private)]
}

struct Survey<'a> {
    translator: AclTranslator<'a>,
    open_bucket: Acl,
    groups: Vec<Finding>,
}

impl Survey<'_> {
    /// Records what becomes of one ACL, and returns whether any of it can be carried.
    fn try_acl(&mut self, subject: Subject, name: &str, acl: &Acl) -> bool {
        let translator = self.translator;
        let known = ResourceInfo {
            key: match subject {
                Subject::Bucket => "",
                Subject::Directory => "key/",
                _ => "key",
            },
            bucket: Some(&self.open_bucket).filter(|_| subject == Subject::ObjectInOpenBucket),
            owner: None,
        };
        let losses = match translator.fit(acl, known) {
            Ok(fit) => fit.losses,
            Err(error) => {
                self.group(subject, name, error.into_message(), None);
                return false;
            }
        };
        for loss in &losses {
            let Some(subject) = subject.narrowed_to(loss) else {
                continue;
            };
            let reason = translator.reason(acl.kind, loss);
            let group = self.group(subject, name, reason, translator.fix(acl.kind, loss));
            *group.lost.entry(class_of(&loss.grantee)).or_default() |= loss.capabilities;
        }
        true
    }

    fn group(
        &mut self,
        subject: Subject,
        name: &str,
        reason: String,
        fix: Option<String>,
    ) -> &mut Finding {
        let is_same = |it: &Finding| it.subject == subject && it.reason == reason && it.fix == fix;
        let group = match self.groups.iter().position(is_same) {
            Some(index) => &mut self.groups[index],
            None => self.groups.push_mut(Finding {
                subject,
                reason,
                fix,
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

/// What a finding is about, with the everyday cases first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Bucket,
    Object,
    ObjectInOpenBucket,
    Grantee,
    Directory,
}

impl Subject {
    /// What a loss is best told under. `None` if the plain case has already told it.
    fn narrowed_to(self, loss: &Loss) -> Option<Self> {
        match (self, loss.cause) {
            (Self::Directory, Cause::Directory)
            | (Self::ObjectInOpenBucket, Cause::Inheritance) => Some(self),
            (Self::Directory | Self::ObjectInOpenBucket, _) => None,
            (_, Cause::Unmapped | Cause::OtherUsers | Cause::NoGrantee) => Some(Self::Grantee),
            _ => Some(self),
        }
    }
}

/// The ACLs that do not carry over, for one reason.
pub(super) struct Finding {
    subject: Subject,
    pub(super) reason: String,
    pub(super) fix: Option<String>,
    asked_by: Vec<String>,
    /// By kind of grantee. Empty for a refusal.
    lost: BTreeMap<String, Capabilities>,
}

impl Finding {
    /// Whether `on_loss` decides. Otherwise it would widen access, and is always refused.
    pub(super) fn is_loss(&self) -> bool {
        !self.lost.is_empty()
    }

    /// The canned ACLs and permissions that ask for it. Empty where any may.
    pub(super) fn asked_by(&self) -> &[String] {
        match self.subject {
            Subject::Grantee | Subject::Directory if self.is_loss() => &[],
            _ => &self.asked_by,
        }
    }

    pub(super) fn what(&self) -> String {
        match self.subject {
            Subject::Bucket => format!("On a bucket: {}", self.describe(ResourceKind::Bucket)),
            Subject::Object => format!("On an object: {}", self.describe(ResourceKind::Object)),
            Subject::ObjectInOpenBucket => format!(
                "On an object in a bucket with inheritable grants: {}",
                self.describe(ResourceKind::Object)
            ),
            Subject::Grantee => {
                let grantees = Vec::from_iter(self.lost.keys());
                format!("Any grant to {}", series(&grantees, "or"))
            }
            Subject::Directory if self.is_loss() => {
                "On a key that ends in a slash: any grant".to_owned()
            }
            Subject::Directory => format!("On a key that ends in a slash: {SHUTTING_OUT}"),
        }
    }

    fn describe(&self, kind: ResourceKind) -> String {
        let mut alike = BTreeMap::<Capabilities, Vec<&str>>::new();
        for (grantee, lost) in self.lost.iter().rev() {
            alike.entry(*lost).or_default().push(grantee);
        }
        let clauses: Vec<String> = (alike.iter())
            .map(|(lost, who)| format!("letting {} {}", series(who, "or"), lost.describe(kind)))
            .collect();
        if clauses.is_empty() {
            SHUTTING_OUT.to_owned()
        } else {
            clauses.join("; ")
        }
    }
}

const NO_ACL: &str = "an upload with no ACL";
const SHUTTING_OUT: &str = "shutting out the bucket's grantees";
