//! Copies an upload that has committed on the follower to the primary, before the gateway replies.

use std::sync::Arc;
use std::thread;

use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};

use super::problem::Problem;
use crate::config::{Account, Config};
use crate::coordination::Guard;
use crate::error::Error;
use crate::migrate::copy::{Copier, source_changed};
use crate::migrate::diff::{AclDiff, Verdict};
use crate::migrate::rate_limit::retry;
use crate::migrate::walk::Pair;
use crate::migrate::{Job, Options, Reporter, examine};
use crate::mirror::{ANY_CONTENT, Mirror, Side};
use crate::upstream::Client;

#[derive(Debug)]
pub(crate) struct LateUpload {
    pub(crate) config: Arc<Config>,
    pub(crate) client: Client,
    pub(crate) mirror: Arc<Mirror>,
    pub(crate) follower: Side,
    /// The caller's position in `Config::accounts`.
    pub(crate) account: Option<usize>,
    pub(crate) key: String,
    /// Holds the key on both stores.
    pub(crate) guard: Guard,
}

impl LateUpload {
    /// Returns the version on the primary. The code of `copy` keeps to one thread, so it gets one.
    pub(crate) async fn copy(self) -> Result<Option<String>, Error> {
        static THREADS: Semaphore = Semaphore::const_new(MAX_THREADS);
        let failed =
            |cause: String| Error::internal(format!("a late upload cannot be copied: {cause}"));
        let permit = THREADS
            .acquire()
            .await
            .map_err(|it| failed(it.to_string()))?;
        let (runtime, (sender, copied)) = (Handle::current(), oneshot::channel());
        let work = move || {
            let result = runtime.block_on(Box::pin(self.guard.run(self.run())));
            drop((sender.send(result), permit));
        };
        let thread = thread::Builder::new().name("late-upload".to_owned());
        thread
            .stack_size(STACK)
            .spawn(work)
            .map_err(|it| failed(it.to_string()))?;
        copied.await.map_err(|it| failed(it.to_string()))?
    }

    /// The caller makes the copy, and so owns it. If it may write but not read, the owner does.
    async fn run(&self) -> Result<Option<String>, Error> {
        let caller = self
            .account
            .and_then(|index| self.config.accounts.get(index));
        let old = &self.mirror.at(Side::Old).cloud;
        let is_lookup_account = |account: &&Account| {
            let own = account.identity(old).and_then(|it| it.credentials.first());
            own.is_some_and(|own| {
                self.config
                    .lookup_keys(old)
                    .any(|keys| std::ptr::eq(own, keys))
            })
        };
        let mut denial =
            Error::access_denied("no account in the config may read both buckets' ACLs");
        for owner in caller
            .into_iter()
            .chain(self.config.accounts.iter().filter(is_lookup_account))
        {
            let options = &self.options(owner);
            let Ok(job) = &self.job(options) else {
                continue;
            };
            let bucket = match examine::bucket(job).await {
                Err(error) if error.is_denial() => continue,
                bucket => bucket?,
            };
            for writer in caller.into_iter().chain([owner]) {
                match self.copy_as(writer, bucket.clone()).await {
                    Err(error) if error.is_denial() => denial = error,
                    copied => return copied,
                }
            }
        }
        Err(denial)
    }

    async fn copy_as(&self, account: &Account, bucket: AclDiff) -> Result<Option<String>, Error> {
        let (mut options, key) = (self.options(account), &self.key);
        let original = self.job(&options)?.source.head(key).await?;
        let original = original.ok_or_else(source_changed)?;
        // The caller would have got its ACL a moment later. But the copy has no key to keep readers out.
        options.accepts_deny = original.properties.as_ref().is_some_and(|it| !it.needs_key);
        let (job, reporter) = (&self.job(&options)?, &Reporter::new(&|_| {}));
        let copier = Copier::new(job, None, reporter, bucket).await?;
        let _streaming = copier.without_buffers().await;
        let pair = &Pair::of_key(job, key);
        let diff = retry(|| async {
            let replaces = job.target.head(key).await?;
            copier
                .copy_once(&self.guard, pair, &original.content, replaces.as_ref())
                .await
        });
        let diff = diff.await?.ok_or_else(source_changed)?;
        if diff.verdict == Verdict::Refused {
            let reason = Problem::refused(job, key, &diff).finding().text;
            return Err(Error::untranslatable(format!(
                "the bucket has moved to another store during this upload, where {reason}"
            )));
        }

        // The upload has succeeded. If these fail, `sync` puts the notes right.
        let stores = self.mirror.stores(&self.config, &self.client);
        if stores
            .make_known(self.follower, key, &original.content.etag)
            .await
            .is_ok()
        {
            let _ = stores.forget(self.follower, key, ANY_CONTENT).await;
        }
        Ok(job
            .target
            .head(key)
            .await
            .ok()
            .flatten()
            .and_then(|it| it.version))
    }

    fn options(&self, account: &Account) -> Options {
        Options {
            from: self.mirror.at(Side::Old).cloud.name.clone(),
            to: self.mirror.at(Side::New).cloud.name.clone(),
            account: account.name.clone(),
            concurrency: CONCURRENT_PARTS,

            accepts_deny: true,
            ..Options::default()
        }
    }

    fn job<'a>(&'a self, options: &'a Options) -> Result<Job<'a>, Error> {
        let bucket = &self.mirror.at(Side::Old).bucket;
        let job = Job::new(&self.config, &self.client, options, bucket);
        let [job, _] = job.map_err(Error::access_denied)?.both_ways(self.follower);
        Ok(job)
    }
}

const MAX_THREADS: usize = 32;
const STACK: usize = 4 << 20;
const CONCURRENT_PARTS: usize = 8;
