//! Proves on a scratch bucket that a store grants what callers ask for, and no more.
//!
//! Each step goes through the gateway's own pipeline in the caller's dialect. The store is then
//! asked directly, anonymously and as a partner, what it really allows.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use crate::access::{AclStore, public_access};
use crate::acl::ResourceKind;
use crate::config::{Account, Config, Route};
use crate::error::{Code, Error};
use crate::store::{Bucket, Listing};
use crate::upstream::{Client, Store};

mod cleanup;
mod client;
mod expected;
mod observe;
mod perform;
mod questions;
mod report;
mod steps;

use client::BucketClient;
use expected::Expected;
pub(crate) use report::{Difference, DifferenceKind, Mismatch, Outcome, Report, StepReport};
use steps::Step;

#[derive(Debug)]
pub(crate) struct Options<'a> {
    pub(crate) config: &'a Arc<Config>,
    pub(crate) client: &'a Client,
    pub(crate) route: &'a Route,
    /// The caller's name for the scratch bucket, and the store's.
    pub(crate) buckets: [&'a str; 2],
    pub(crate) account: &'a Account,
    pub(crate) partner: Option<&'a Account>,
    /// How long the store may take to apply a change.
    pub(crate) wait: Duration,
    /// Turns true when the user interrupts.
    pub(crate) interrupted: watch::Receiver<bool>,
}

pub(crate) struct Selftest<'a> {
    options: Options<'a>,
    caller_id: &'a str,
    store_id: &'a str,
    gateway: BucketClient<'a>,
    /// The store as the account.
    store: BucketClient<'a>,

    anonymous: BucketClient<'a>,
    partner: Option<Partner<'a>>,

    wait: Cell<Duration>,
    /// The longest that the store has taken to apply a change.
    lag: Cell<Duration>,
}

struct Partner<'a> {
    name: &'a str,
    caller_id: Option<&'a str>,
    store_id: &'a str,
    store: BucketClient<'a>,
}

impl<'a> Selftest<'a> {
    /// The error says what the config lacks.
    pub(crate) fn new(options: Options<'a>) -> Result<Self, String> {
        let (config, client, account) = (options.config, options.client, options.account);
        let (from, to) = (&*options.route.from, &*options.route.to);
        let [caller_bucket, bucket] = options.buckets;
        let connect = |cloud, credentials, name, gateway| {
            let store = Store {
                client,
                cloud,
                credentials,
            };
            let bucket = Bucket::new(config, store, name);
            BucketClient { bucket, gateway }
        };
        let lacks = |name, cloud| format!("the account {name} has no keys on {cloud}");
        let caller = account
            .identity(from)
            .and_then(|it| Some((&it.id, it.caller_keys()?)));
        let (caller_id, keys) = caller.ok_or_else(|| lacks(&account.name, &from.name))?;
        let on_store = |account: &'a Account| {
            let identity = account.identity(to)?;
            let credentials = Some(identity.credentials.first()?);
            Some((&identity.id, connect(to, credentials, bucket, None)))
        };
        let (store_id, store) = on_store(account).ok_or_else(|| lacks(&account.name, &to.name))?;
        let partner = options.partner.and_then(|partner| {
            let (store_id, store) = on_store(partner)?;
            Some(Partner {
                name: &partner.name,
                caller_id: partner.identity(from).map(|identity| identity.id.as_str()),
                store_id,
                store,
            })
        });
        Ok(Self {
            caller_id,
            store_id,
            gateway: connect(from, Some(keys), caller_bucket, Some(config)),
            store,
            anonymous: connect(to, None, bucket, None),
            partner,
            wait: Cell::new(options.wait),
            lag: Cell::default(),
            options,
        })
    }

    /// Whether the store says that there is no bucket of this name.
    pub(crate) async fn is_name_free(&self) -> Result<bool, Error> {
        // Unlike a `HEAD`, a listing's refusal says whether it is about the bucket or the key.
        match Listing::objects(self.store.bucket, "").first().await {
            Err(error) if error.is(Code::NoSuchBucket) => Ok(true),
            Err(error) if !error.is(Code::AccessDenied) => Err(error),
            _ => Ok(false),
        }
    }

    /// Creates the bucket, tests, and removes the bucket. `on_step` hears of each step.
    pub(crate) async fn run(&self, on_step: impl Fn(&StepReport)) -> Report {
        let mut report = Report::default();
        let mut is_ours = true;
        // After an interruption, a call that is under way gets time to end before the clean-up.
        let mut interrupted = self.options.interrupted.clone();
        let grace = async {
            let _ = interrupted.wait_for(|it| *it).await;
            sleep(GRACE).await;
        };
        let result = tokio::select! {
            result = self.test(&mut report, &mut is_ours, on_step) => result,
            () = grace => Err(interruption()),
        };
        report.error = result.err().map(|error| error.to_string());
        report.differences.sort_by_key(|it| it.mismatch.kind);
        if is_ours {
            self.store.close().await;
            report.cleanup_error = self
                .remove_bucket()
                .await
                .err()
                .map(|error| error.to_string());
        }
        report
    }

    async fn test(
        &self,
        report: &mut Report,
        is_ours: &mut bool,
        on_step: impl Fn(&StepReport),
    ) -> Result<(), Error> {
        self.pause(Duration::ZERO).await?;
        if let Err(mut error) = self.gateway.put("", HeaderMap::new(), Bytes::new()).await {
            // Someone else may have taken the name since it was found free.
            *is_ours = error.status != StatusCode::CONFLICT;
            error.message = format!("the bucket could not be created: {}", error.message);
            return Err(error);
        }
        let rules = self.gateway.dialect().acl;
        let mut expected = Expected::new(rules.unstated(ResourceKind::Bucket));
        let (mut known, mut ended) = (Vec::new(), Ok(()));
        for step in steps::all(rules) {
            let before = report.differences.len();
            let outcome = match &ended {
                Err(_) => Outcome::NotTried("the test ended early".to_owned()),
                Ok(()) => match self.step(&step, &mut expected, &mut known, report).await {
                    Ok(outcome) => outcome,
                    Err(error) => {
                        let outcome = Outcome::Failed(error.to_string());
                        ended = Err(error);
                        outcome
                    }
                },
            };
            let differences = report.differences.len() - before;
            let step = StepReport {
                name: step.name,
                outcome,
                differences,
            };
            on_step(&step);
            report.steps.push(step);
        }
        if self.partner.is_none() {
            let step = StepReport {
                name: "ask the store as a second account".to_owned(),
                outcome: Outcome::NotTried(self.no_partner().to_owned()),
                differences: 0,
            };
            on_step(&step);
            report.steps.push(step);
        }
        if !report.differences.is_empty() && !self.is_interrupted() {
            report.fixes = self.fixes(report).await;
        }
        ended?;
        report.questions = self.answer_questions().await;
        self.pause(Duration::ZERO).await
    }

    async fn step(
        &self,
        step: &Step,
        expected: &mut Expected,
        known: &mut Vec<Mismatch>,
        report: &mut Report,
    ) -> Result<Outcome, Error> {
        self.pause(Duration::ZERO).await?;
        expected
            .objects
            .retain(|key, _| !steps::ODD_KEYS.contains(key));
        let outcome = self.perform(step, expected).await?;
        match &outcome {
            Outcome::NotTried(_) => return Ok(outcome),
            Outcome::Refused(reason) if expected.objects.is_empty() => {
                return Err(Error::bad_request(
                    "NothingToTest",
                    format!("a plain upload was refused: {reason}"),
                ));
            }
            _ => {}
        }
        // A refusal is clean only if it has changed nothing, so the store is asked after one too.
        let found = self.observe(expected, step.key, known).await?;
        let mut new = Vec::from_iter(found.iter().filter(|it| !known.contains(it)).cloned());
        if outcome == Outcome::Overwrote {
            new.push(self.wrong_data(step.key, "refused", "accepted"));
        }
        let difference = |mismatch| Difference {
            step: step.name.clone(),
            mismatch,
        };
        report.differences.extend(new.into_iter().map(difference));
        *known = found;
        Ok(outcome)
    }

    async fn fixes(&self, report: &Report) -> Vec<String> {
        let cloud = self.store.bucket.store.cloud;
        if let Some(found) = crate::store::recognize(self.store.bucket.store).await
            && cloud.needs_profile(found)
            && let Some(advice) = cloud.profile_advice(found)
        {
            return vec![advice];
        }
        let acl_store = AclStore {
            config: self.options.config,
            bucket: self.store.bucket,
            id: Some(self.store_id),
            caller: self.gateway.dialect(),
        };
        let mut fixes = public_access::obstacles(&acl_store)
            .await
            .unwrap_or_default();
        let mismatches = || report.differences.iter().map(|it| &it.mismatch);
        let is_partner = |it: &Mismatch| {
            self.partner
                .as_ref()
                .is_some_and(|partner| partner.name == it.who)
        };
        if mismatches().all(is_partner) {
            fixes.push(
                "only the partner differs: check its `id` and `principal`, and that the store gives \
                 it no rights of its own on this account's buckets"
                    .to_owned(),
            );
        }
        if fixes.is_empty()
            && cloud.dialect.enforces_with_policy()
            && mismatches().any(|it| it.kind != DifferenceKind::Data)
        {
            let other = if !cloud.enforce_with.uses_acls() {
                "acl"
            } else {
                "policy"
            };
            fixes.push(format!(
                "try enforce_with = {other:?} on cloud {:?}, and test again",
                cloud.name
            ));
        }
        if mismatches().any(|it| it.kind == DifferenceKind::Data) {
            fixes.push(
                "no setting helps with a difference in data: avoid such calls on this store"
                    .to_owned(),
            );
        }
        let seconds = self.options.wait.as_secs();
        fixes.push(format!(
            "if the store takes more than {seconds} s to apply a change, raise --wait"
        ));
        fixes
    }

    /// Repeats a call that may fail only because the store is busy, or the bucket is new.
    async fn patiently<T, F: Future<Output = Result<T, Error>>>(
        &self,
        call: impl Fn() -> F,
    ) -> Result<T, Error> {
        let deadline = Instant::now() + self.options.wait;
        loop {
            match call().await {
                Err(error)
                    if Instant::now() < deadline
                        && (error.is_transient()
                            || matches!(
                                error.known_code(),
                                Some(Code::NoSuchBucket | Code::OperationAborted)
                            )) =>
                {
                    self.pause(POLL).await?;
                }
                result => return result,
            }
        }
    }

    /// Goes on after an interruption too.
    async fn remove_bucket(&self) -> Result<(), Error> {
        let deadline = Instant::now() + self.options.wait.max(GRACE);
        loop {
            match self.store.remove().await {
                Err(_) if Instant::now() < deadline => sleep(POLL).await,
                result => return result,
            }
        }
    }

    /// Sleeps, and fails as soon as the user has interrupted.
    async fn pause(&self, duration: Duration) -> Result<(), Error> {
        let mut interrupted = self.options.interrupted.clone();
        let _ = timeout(duration, interrupted.wait_for(|it| *it)).await;
        if self.is_interrupted() {
            Err(interruption())
        } else {
            Ok(())
        }
    }

    /// Why there is no partner, if there is none.
    fn no_partner(&self) -> &'static str {
        match self.options.partner {
            Some(_) => "the partner has no keys on the store",
            None => "it needs --partner",
        }
    }

    fn is_interrupted(&self) -> bool {
        *self.options.interrupted.borrow()
    }
}

fn interruption() -> Error {
    Error::caller(
        StatusCode::SERVICE_UNAVAILABLE,
        "Interrupted",
        "the test was stopped",
    )
}

const POLL: Duration = Duration::from_millis(250);
const GRACE: Duration = Duration::from_secs(5);
