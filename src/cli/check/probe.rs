//! `check --probe`: tries each store key, and looks at the routed buckets. It only reads.

use std::collections::BTreeSet;
use std::io;

use anstyle::Style;
use futures_util::{StreamExt, stream};

use super::thumbor;
use crate::access::{AclStore, public_access};
use crate::cli::terminal::{BAD, DIM, GOOD, PLAIN, Page, WARNING, count};
use crate::config::{Account, Cloud, Config, Identity, Route};
use crate::error::{Code, Error, Fault};
use crate::migrate::serves;
use crate::store::Bucket;
use crate::upstream::{Client, Store, Thumbor};
use crate::wire::xml::Element;

/// Prints what it finds as it goes, and returns whether all is well.
pub(super) async fn run(config: &Config) -> io::Result<bool> {
    let client = Client::default();
    let mut problems = 0;
    for cloud in &config.clouds {
        let is_called = |route: &Route| route.stores().any(|it| it.index == cloud.index);
        let Some(endpoint) = &cloud.endpoint else {
            continue;
        };
        // Without routes the config is for `migrate`, which may call any cloud.
        if !config.routes.is_empty() && !config.routes.iter().any(is_called) {
            continue;
        }
        let mut page = Page::default();
        page.heading(&format!("Probing {} at {}", cloud.name, endpoint.authority));
        page.print()?;
        problems += probe_cloud(config, &client, cloud).await?;
    }

    let mut page = Page::default();
    if let Some(redis) = &config.coordination.redis {
        page.heading("Probing Redis");
        match redis.probe().await {
            Ok(()) => page.item(2, OK, "it takes locks and keeps notes"),
            Err(error) => {
                problems += 1;
                page.item(2, PROBLEM, &error.message);
            }
        }
    }
    if let Some(images) = &config.images {
        page.heading(&format!("Probing thumbor at {}", images.thumbor.authority));
        let client = &client;
        for found in thumbor::probe(config, Thumbor { client, images }).await {
            problems += usize::from(found.is_err());
            match found {
                Ok(text) => page.item(2, OK, &text),
                Err(text) => page.item(2, PROBLEM, &text),
            }
        }
    }
    page.blank();
    match problems {
        0 => page.line(0, GOOD, "The probe found no problem."),
        _ => page.line(
            0,
            BAD,
            &format!("The probe found {}.", count(problems, "problem")),
        ),
    }
    page.print()?;
    Ok(problems == 0)
}

async fn probe_cloud(config: &Config, client: &Client, cloud: &Cloud) -> io::Result<usize> {
    let probe = |account| Probe::new(config, client, cloud, account);
    let probes: Vec<Probe<'_>> = config.accounts.iter().filter_map(probe).collect();
    if probes.is_empty() {
        let mut page = Page::default();
        page.line(2, PLAIN, "No account has keys here.");
        page.print()?;
    }
    let store = probes.first().map(|probe| probe.store);
    let mut problems = 0;
    let mut results = stream::iter(probes).map(Probe::run).buffered(CONCURRENCY);
    while let Some(result) = results.next().await {
        problems += result.problems;
        result.page.print()?;
        if result.is_unreachable {
            return Ok(problems);
        }
    }
    if let Some(store) = store
        && let Some(found) = crate::store::recognize(store).await
        && let Some(advice) = cloud.profile_advice(found)
    {
        let is_problem = cloud.needs_profile(found);
        problems += usize::from(is_problem);
        let mut page = Page::default();
        page.item(
            2,
            if is_problem {
                PROBLEM
            } else {
                (WARNING, "hint     ")
            },
            &advice,
        );
        page.print()?;
    }
    Ok(problems)
}

/// One account on one store.
struct Probe<'a> {
    config: &'a Config,
    store: Store<'a>,
    name: &'a str,
    identity: &'a Identity,
    page: Page,
    problems: usize,
    is_unreachable: bool,
}

impl<'a> Probe<'a> {
    fn new(
        config: &'a Config,
        client: &'a Client,
        cloud: &'a Cloud,
        account: &'a Account,
    ) -> Option<Self> {
        let identity = account.identity(cloud)?;
        Some(Self {
            config,
            store: Store {
                client,
                cloud,
                credentials: Some(identity.credentials.first()?),
            },
            name: &account.name,
            identity,
            page: Page::default(),
            problems: 0,
            is_unreachable: false,
        })
    }

    async fn run(mut self) -> Self {
        let Some(mut buckets) = self.try_key().await else {
            return self;
        };
        let (config, cloud) = (self.config, self.store.cloud);
        let routes = || config.routes.iter().filter(|it| it.to.index == cloud.index);
        // A key that may not list buckets can still be meant for one that a route names.
        buckets.extend(
            routes()
                .map(Route::target_pattern)
                .filter(|it| !it.contains('*')),
        );
        let mut routed = buckets.iter().filter_map(|bucket| {
            let route = routes().find(|route| serves(config, route, bucket))?;
            Some((bucket, route))
        });
        for (bucket, route) in routed.by_ref().take(MAX_BUCKETS) {
            self.look_at(bucket, route).await;
        }
        if let more @ 1.. = routed.count() {
            let text = format!(
                "{}: {} not looked at",
                self.name,
                count(more, "more bucket")
            );
            self.page.item(2, (DIM, "skipped  "), &text);
        }
        self
    }

    /// The account's buckets, unless its key is of no use.
    async fn try_key(&mut self) -> Option<BTreeSet<String>> {
        let Self { name, identity, .. } = *self;
        let listing = match self.list_buckets().await {
            Ok(listing) => listing,
            Err(error) if error.is(Code::AccessDenied) => {
                let text = format!(
                    "{name}: the store does not reject the key, but does not let it list buckets"
                );
                self.page.item(2, (DIM, "unsure   "), &text);
                return Some(BTreeSet::new());
            }
            Err(error) => {
                self.is_unreachable = error.fault == Fault::Upstream;
                self.fail(&format!("{name}: {error}"));
                return None;
            }
        };

        let owner = listing.child("Owner").and_then(|owner| owner.value("ID"));
        match owner.map(|id| self.store.cloud.dialect.plain_id(id)) {
            Some(id) if is_account_number(&identity.id, &id) => {
                let text = format!(
                    "{name}: the key works. The config gives an account number, which cannot be \
                     compared with the key's canonical id {id:?}"
                );
                self.pass(&text);
                if self.store.cloud.enforce_with.uses_acls() {
                    let text = format!(
                        "{name}: ACLs name accounts by canonical id, so use that as `id`, and the \
                         account's ARN as `principal`"
                    );
                    self.page.item(2, (WARNING, "hint     "), &text);
                }
            }
            Some(id) if !id.is_empty() && id != identity.id => self.fail(&format!(
                "{name}: the key belongs to the id {id:?}, but the config says {:?}, so grants \
                 to this account would go to someone else",
                identity.id
            )),
            _ => self.pass(&format!("{name}: the key works")),
        }
        let buckets = listing.all("Buckets").flat_map(|list| list.all("Bucket"));
        let names = buckets.filter_map(|bucket| bucket.value("Name"));
        Some(names.map(str::to_owned).collect())
    }

    async fn list_buckets(&self) -> Result<Element, Error> {
        let call = crate::store::list_buckets_call();
        let listing = Element::parse(self.store.fetch(call).await?.body()).ok();
        let listing = listing.filter(|root| root.name == "ListAllMyBucketsResult");
        listing.ok_or_else(|| {
            Error::bad_gateway("the reply is not a list of buckets; is the endpoint a store?")
        })
    }

    async fn look_at(&mut self, bucket: &str, route: &Route) {
        let acl_store = AclStore {
            config: self.config,
            bucket: Bucket::new(self.config, self.store, bucket),
            id: Some(&self.identity.id),
            caller: route.from.dialect,
        };
        let subject = format!("{}, bucket {bucket}", self.name);
        match public_access::obstacles(&acl_store).await {
            Ok(obstacles) if obstacles.is_empty() => self.pass(&format!(
                "{subject}: no setting that this key can read stands in the way"
            )),
            Ok(obstacles) => {
                for obstacle in obstacles {
                    self.fail(&format!("{subject}: {obstacle}"));
                }
            }
            Err(error) if error.is(Code::NoSuchBucket) => {
                let text = format!("{subject}: it does not exist yet");
                self.page.item(2, (DIM, "skipped  "), &text);
            }
            Err(error) => self.fail(&format!("{subject}: {error}")),
        }
    }

    fn pass(&mut self, text: &str) {
        self.page.item(2, OK, text);
    }

    fn fail(&mut self, text: &str) {
        self.problems += 1;
        self.page.item(2, PROBLEM, text);
    }
}

/// A bucket policy can name an AWS account by its number, but AWS shows only its canonical id.
fn is_account_number(configured: &str, shown: &str) -> bool {
    let is_number = configured.len() == 12 && configured.bytes().all(|byte| byte.is_ascii_digit());
    is_number && shown.len() == 64 && shown.bytes().all(|byte| byte.is_ascii_hexdigit())
}

const OK: (Style, &str) = (GOOD, "ok       ");
const PROBLEM: (Style, &str) = (BAD, "PROBLEM  ");

/// Accounts that are tried at once.
const CONCURRENCY: usize = 8;
/// For each account.
const MAX_BUCKETS: usize = 100;
