//! A bucket's inheritable grants reach all its inheriting objects at once. Before adding one, a run
//! must have seen every object, and none that should be closed may be in the way.

use super::compare::inheritable_beyond;
use super::diff::AclDiff;
use super::examine::Object;
use super::listing::{Item, Listing};
use super::report::Finding;
use super::{Job, Reporter, Scope, Topic};
use crate::error::Error;
use crate::store;
use crate::store::{Origin, Resource};

pub(super) struct ExposureCheck<'a> {
    job: &'a Job<'a>,
    /// Whether the run sees every object.
    is_whole: bool,
    /// Whether there may be anything to open. If not, no call is spent on finding obstacles.
    matters: bool,
    blockers: Reporter<'static>,
}

impl<'a> ExposureCheck<'a> {
    pub(super) fn new(job: &'a Job<'a>, scope: &Scope, has_new_grants: bool) -> Self {
        Self {
            job,
            is_whole: scope.is_whole(),
            matters: scope.is_whole() && (has_new_grants || job.target.has_directories()),
            blockers: Reporter::new(&|_| {}),
        }
    }

    /// Whether nothing has been found in the way of a run that `reporter` shows to be complete.
    pub(super) fn is_open(&self, reporter: &Reporter<'_>) -> bool {
        self.is_whole && !reporter.is_stopped() && !self.blockers.has_findings()
    }

    /// Reports why inheritable grants were not added, if they were.
    pub(super) fn explain(&self, reporter: &Reporter<'_>) {
        reporter.adopt(&self.blockers);
        if !self.is_whole {
            let text =
                "a run that sees only some objects does not open the bucket's grants to them";
            let fix = "when all such runs are done, run once more without --prefix and --shard";
            reporter.note("", Finding::new(Topic::Deferred, text).fix(fix));
        }
    }

    pub(super) fn block(&self, key: &str, text: &str, fix: &str) {
        let finding = Finding::new(Topic::Withheld, text).fix(fix);
        self.blockers.note(key, finding);
    }

    /// Checks an object that has been dealt with.
    pub(super) async fn consider(&self, bucket: &AclDiff, key: &str, object: &Object) {
        match object {
            Object::Gone => {}
            Object::OnlyOnTarget | Object::Newer => {
                if self.matters && !self.is_the_applications(key).await {
                    let text = "is no copy of the source's object, and would inherit the grants";
                    self.block_stranger(Resource::current(key), text).await;
                }
            }
            Object::Missing(diff)
                if diff.current.inherits && self.would_gain(bucket, key, diff) =>
            {
                let text = "is still to be copied, and its copy would inherit more than it should";
                self.block(key, text, "copy the data, then run apply");
            }
            Object::Missing(diff) | Object::Folder(diff) => self.consider_directory(key, diff),
            Object::Unchanged(diff) | Object::NeedsAcl(diff, _) => {
                self.consider_diff(bucket, key, diff);
            }
        }
    }

    /// Checks an object whose ACL is, or will be, the goal of its diff.
    pub(super) fn consider_diff(&self, bucket: &AclDiff, key: &str, diff: &AclDiff) {
        if diff.goal.inherits && self.would_gain(bucket, key, diff) {
            let text = "cannot be kept from inheriting more than the source gives";
            let fix = if diff.is_refused_as(Topic::NotACopy) {
                "copy it again, or make it private"
            } else {
                "move it to another bucket"
            };
            self.block(key, text, fix);
        }
        self.consider_directory(key, diff);
    }

    /// Checks an object whose state is not known.
    pub(super) async fn consider_failure(&self, key: &str, is_on_target: bool) {
        let (text, fix) = ("failed, and may inherit what it should not", "run again");
        if !is_on_target && self.job.target.copies_inherit() {
            self.block(key, text, fix);
        } else if is_on_target {
            self.block_if_inheriting(Resource::current(key), text, fix)
                .await;
        }
    }

    /// Checks what no listing of objects shows.
    pub(super) async fn consider_unlisted(&self, reporter: &Reporter<'_>) -> Result<(), Error> {
        // A version has the policy tag only if it was meant to inherit.
        if !self.job.target.needs_policy_tags() {
            self.consider_versions(reporter, |key| self.may_inherit(key))
                .await?;
        }
        self.consider_uploads().await
    }

    /// An old version on the target is most likely the copy of the source's current one.
    async fn may_inherit(&self, key: String) -> bool {
        let source = &self.job.source;
        match source.read_surely(&key).await {
            Ok(Some(acl)) => acl.inherits && !(source.has_directories() && key.contains('/')),
            Ok(None) => source.all_inherit(),
            Err(_) => false,
        }
    }

    /// `may_inherit` exempts a key's versions.
    pub(super) async fn consider_versions<F: Future<Output = bool>>(
        &self,
        reporter: &Reporter<'_>,
        may_inherit: impl Fn(String) -> F,
    ) -> Result<(), Error> {
        if !self.is_open(reporter) || !self.job.target.has_versions().await? {
            return Ok(());
        }
        let versions = Listing::non_current_versions(&self.job.target, "").into_stream();
        let may_inherit = &may_inherit;
        let visit = |item: Item| async move {
            if !may_inherit(item.key.clone()).await {
                let resource = Resource {
                    key: &item.key,
                    version: item.version.as_deref(),
                };
                let text = "has a non-current version on the target that would inherit the grants";
                self.block_stranger(resource, text).await;
            }
        };
        self.job.visit(reporter, versions, visit).await;
        Ok(())
    }

    /// Where opting out takes a second call, a private upload inherits for a moment as it completes.
    pub(super) async fn consider_uploads(&self) -> Result<(), Error> {
        let target = &self.job.target;
        if target.cloud.store_dialect().acl.opts_out_later() {
            let open = target.call("list the open uploads", async |bucket| {
                store::Listing::uploads(bucket, "").first().await
            });
            if let Some(store::Entry { key, .. }) = open.await? {
                let text = "is being uploaded in parts, and would inherit the grants on completion";
                self.block(&key, text, "run again when no upload is open");
            }
        }
        Ok(())
    }

    /// For an object that no command will close.
    pub(super) async fn block_stranger(&self, resource: Resource<'_>, text: &str) {
        let fix =
            "make it private or remove it; or, if it may be reached, set the bucket's ACL yourself";
        self.block_if_inheriting(resource, text, fix).await;
    }

    /// An object whose ACL cannot be read counts as inheriting.
    async fn block_if_inheriting(&self, resource: Resource<'_>, text: &str, fix: &str) {
        if self.matters {
            let acl = self.job.target.read(resource).await;
            if acl.map_or(true, |acl| acl.is_some_and(|acl| acl.inherits)) {
                self.block(resource.key, text, fix);
            }
        }
    }

    /// Whether an object that is no copy inherits only if the application meant it to. One that a
    /// tool copied just before it was deleted on the source inherits by accident.
    async fn is_the_applications(&self, key: &str) -> bool {
        let target = &self.job.target;
        target.needs_policy_tags()
            || matches!(target.head(key).await, Ok(Some(head)) if head.origin == Origin::Application)
    }

    /// Whether inheriting could give an object more than the source does. What its directories are
    /// about to grant is not known here, so they are taken to grant anything.
    fn would_gain(&self, bucket: &AclDiff, key: &str, diff: &AclDiff) -> bool {
        let has_directory = self.job.target.has_directories() && key.contains('/');
        !diff.limit.inherits && (has_directory || inheritable_beyond(&bucket.goal, &diff.limit))
    }

    /// Its present keys are closed one by one, but one uploaded under it later would not be.
    pub(super) fn consider_directory(&self, key: &str, diff: &AclDiff) {
        if self.job.source.is_directory(key) && diff.is_refused_as(Topic::Refused) {
            let text = "is a closed directory, and the target cannot keep new keys under it closed";
            let fix = "on the source, make its objects private and set its own ACL to default";
            self.block(key, text, fix);
        }
    }
}
