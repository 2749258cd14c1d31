//! Makes the target's bucket ready. Unlike `apply`, `copy` gives it its ACL first, since an object
//! that inherits would otherwise be closed to its readers from the moment it arrives.

use std::collections::BTreeSet;
use std::future::ready;

use futures_util::TryStreamExt;
use http::HeaderMap;

use super::copying::Copying;
use crate::access::{AclService, Creation};
use crate::acl::CreateOperation;
use crate::coordination::Guard;
use crate::dialect::OperationName;
use crate::error::Error;
use crate::migrate::bucket::BucketClient;
use crate::migrate::diff::{AclDiff, Verdict};
use crate::migrate::examine::Object;
use crate::migrate::exposure::ExposureCheck;
use crate::migrate::rate_limit::retry;
use crate::migrate::report::Finding;
use crate::migrate::source_settings::is_filled;
use crate::migrate::walk::Pair;
use crate::migrate::write::AclWriter;
use crate::migrate::{Job, Journal, Reporter, Scope, Topic, cut_over, describe, examine};
use crate::reserved::PHASE_TAG;
use crate::store::{Bucket, Resource};
use crate::wire::xml::Element;

/// Creates the bucket if needed, and gives it the source's settings and ACL.
pub(super) async fn prepare(
    job: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<AclDiff, Error> {
    let is_settled = cut_over::is_bucket_settled(job).await?;
    let (bucket, exists) = examine::future_bucket(job).await?;
    describe::verdict(job, reporter, "", &bucket);
    if bucket.verdict == Verdict::Refused {
        return Err(refused());
    }
    cut_over::check_bucket(is_settled, &bucket)?;
    if !exists {
        create_unless_there(job).await?;
    }
    for setting in &SETTINGS {
        copy_setting(job, reporter, setting, is_settled).await?;
    }
    set_acl(job, journal, reporter).await
}

/// Makes the reads that [`prepare`] will, for a plan.
pub(in crate::migrate) async fn try_settings(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    has_target: bool,
) {
    for setting in &SETTINGS {
        let read = match setting.carried(job, reporter).await {
            Ok(Some(_)) if has_target => setting.read(&job.target).await,
            read => read,
        };
        if let Err(error) = read {
            reporter.note("", Finding::new(Topic::WillFail, error.into_message()));
        }
    }
}

/// Returns the bucket as it is afterwards.
pub(super) async fn set_acl(
    job: &Job<'_>,
    journal: &Journal,
    reporter: &Reporter<'_>,
) -> Result<AclDiff, Error> {
    let mut bucket = examine::bucket(job).await?;
    journal.begin(job, &bucket.current).await?;
    let writer = AclWriter::new(job, Some(journal), reporter);
    for _ in 0..MAX_ROUNDS {
        if bucket.verdict == Verdict::Refused {
            return Err(refused());
        }
        if bucket.is_up_to_date() {
            return Ok(bucket);
        }
        if bucket.adds_inheritable_grants() {
            check_exposure(job, reporter, &bucket).await?;
        }
        let copying = Copying::resume(job).await?;
        copying.announce_bucket().await?;
        let write = async |guard: &Guard| {
            let now = examine::bucket(job).await?;
            if now.source == bucket.source {
                writer.set_bucket(guard, &now.current, &now.goal).await?;
            }
            examine::bucket(job).await
        };
        bucket = job.locked("", write).await?;
        copying.end_bucket().await?;
    }
    Err(Error::bad_gateway(
        "the bucket's ACL keeps changing, or the target does not keep what was written",
    ))
}

/// Fails if the bucket's new grants would reach something on the target that they should not. It
/// looks at the whole bucket, whatever share of it this run copies.
pub(in crate::migrate) async fn check_exposure(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    bucket: &AclDiff,
) -> Result<(), Error> {
    let whole = Scope::default();
    let exposure = &ExposureCheck::new(job, &whole, true);
    // With policy tags, only what was meant to inherit does.
    let any_may_inherit = !job.target.needs_policy_tags();
    if any_may_inherit || job.source.has_directories() {
        let matters = |pair: &Pair| {
            job.source.is_directory(&pair.key) || (any_may_inherit && pair.target.is_some())
        };
        let pairs = job.pairs_in(&whole, true);
        let pairs = pairs.try_filter(|pair| ready(matters(pair)));
        job.visit(reporter, pairs, |pair| async move {
            let key = &pair.key;
            match examine::object(job, bucket, &pair).await {
                Ok(Object::NeedsAcl(diff, _)) if diff.current.inherits && !diff.limit.inherits => {
                    let text = "is on the target already, and would inherit more than it should";
                    exposure.block(key, text, "run apply first");
                }
                Ok(Object::Missing(diff)) => exposure.consider_directory(key, &diff),
                Ok(object) => exposure.consider(bucket, key, &object).await,
                Err(_) => exposure.consider_failure(key, pair.target.is_some()).await,
            }
        })
        .await;
    }
    exposure.consider_unlisted(reporter).await?;
    if exposure.is_open(reporter) {
        return Ok(());
    }
    exposure.explain(reporter);
    Err(Error::untranslatable(
        "the bucket cannot get its ACL, and its objects would be closed to their readers without it",
    ))
}

/// Another shard may be first.
pub(in crate::migrate) async fn create_unless_there(job: &Job<'_>) -> Result<(), Error> {
    if let Err(error) = retry(|| Box::pin(create(job))).await
        && job.target.read_bucket().await.is_err()
    {
        return Err(job.target.explain("create the bucket", error));
    }
    Ok(())
}

async fn create(job: &Job<'_>) -> Result<(), Error> {
    let bucket = job.target.at();
    let configuration = Element::new("CreateBucketConfiguration");
    let call = bucket.with_region(bucket.put_call(Resource::BUCKET), configuration);
    let service = AclService {
        caller: job.source.cloud.dialect,
        ..job.acl_service()
    };
    let (operation, no_acl) = (CreateOperation::CreateBucket, HeaderMap::new());
    let creation = Creation::new(service, operation, call, &no_acl).await?;
    creation.send().await?;
    Ok(())
}

/// Copies a setting that the target lacks. One that it has may be the application's newer one.
async fn copy_setting(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    setting: &Setting,
    is_settled: bool,
) -> Result<(), Error> {
    let (target, parameter) = (&job.target, setting.parameter);
    let work = async |guard: &Guard| {
        let Some(document) = setting.carried(job, reporter).await? else {
            return Ok(());
        };
        if setting.read(target).await?.is_some() {
            return Ok(());
        }
        if is_settled {
            let text = format!("only the source has the {} now", setting.name);
            reporter.note(
                "",
                Finding {
                    text,
                    ..cut_over::finding()
                },
            );
            return Ok(());
        }
        let (doing, bucket) = (format!("write the {}", setting.name), target.at());
        let write = || bucket.put_setting(guard, Resource::BUCKET, parameter, &document);
        retry(write)
            .await
            .map_err(|it| target.explain(&doing, it))?;
        Ok(())
    };
    job.locked("", work).await
}

pub(in crate::migrate) struct Setting {
    pub(in crate::migrate) name: &'static str,
    parameter: &'static str,
    operation: OperationName,
    /// The children of the root that all vendors share.
    element: &'static str,
}

impl Setting {
    /// The source's setting and the target's, if they differ. `back` is `job` reversed.
    pub(in crate::migrate) async fn difference(
        &self,
        job: &Job<'_>,
        back: &Job<'_>,
        reporter: &Reporter<'_>,
    ) -> Result<Option<[Option<Element>; 2]>, Error> {
        let unheard = Reporter::new(&|_| {});
        let (wanted, found) =
            tokio::try_join!(self.carried(job, reporter), self.carried(back, &unheard))?;
        // Versioning cannot be turned off again.
        let is_final = wanted.is_none() && self.operation == OperationName::PutBucketVersioning;
        let is_same = wanted.as_ref().map(meaning) == found.as_ref().map(meaning);
        Ok((!is_same && !is_final).then_some([wanted, found]))
    }

    /// Gives the target this setting, or none. The tags that are never carried stay.
    pub(in crate::migrate) async fn replace(
        &self,
        job: &Job<'_>,
        guard: &Guard,
        mut document: Option<Element>,
    ) -> Result<(), Error> {
        let target = &job.target;
        let found = self.read(target).await?.unwrap_or_default();
        let tags = found.all("TagSet").flat_map(|set| &set.children);
        for tag in tags.filter(|tag| is_vendors(tag) || is_phase(tag)) {
            let empty = || Element::new("Tagging").with(Element::new("TagSet"));
            if let Some(set) = document.get_or_insert_with(empty).child_mut("TagSet") {
                set.children.push(tag.clone());
            }
        }
        let write = async |bucket: Bucket<'_>| match &document {
            Some(root) => {
                bucket
                    .put_setting(guard, Resource::BUCKET, self.parameter, root)
                    .await
            }
            None => bucket.delete_setting(guard, self.parameter).await,
        };
        target
            .call(&format!("write the {}", self.name), write)
            .await
            .map(drop)
    }

    /// As much of the source's setting as the target can be given. The rest is noted.
    async fn carried(
        &self,
        job: &Job<'_>,
        reporter: &Reporter<'_>,
    ) -> Result<Option<Element>, Error> {
        let note = |text: String| reporter.note("", Finding::new(Topic::NotCarried, text));
        let Some(mut document) = self.read(&job.source).await? else {
            return Ok(None);
        };
        if job.target.lacks(self.operation) {
            note(format!(
                "the source's {}, which the target cannot hold",
                self.name
            ));
            return Ok(None);
        }
        document.children.retain(|it| it.name == self.element);
        if let Some(tags) = document.child_mut("TagSet") {
            tags.children.retain(|tag| {
                if is_vendors(tag) {
                    let name = tag.value("Key").unwrap_or_default();
                    note(format!(
                        "the bucket tag {name:?}, which only the vendor may set"
                    ));
                }
                !is_vendors(tag) && !is_phase(tag)
            });
        }
        let is_set = document.children.iter().any(is_filled);
        Ok(is_set.then_some(document))
    }

    async fn read(&self, bucket: &BucketClient<'_>) -> Result<Option<Element>, Error> {
        if bucket.lacks(self.operation) {
            return Ok(None);
        }
        let doing = format!("read the {}", self.name);
        let document = match bucket.document(&doing, self.parameter).await {
            Err(error) if matches!(error.status.as_u16(), 404 | 501) => return Ok(None),
            document => document?,
        };
        let is_set = document.all(self.element).any(is_filled);
        Ok(is_set.then_some(document))
    }
}

fn is_vendors(tag: &Element) -> bool {
    let name = tag.value("Key").unwrap_or_default();
    VENDOR_TAGS.iter().any(|start| name.starts_with(start))
}

fn is_phase(tag: &Element) -> bool {
    tag.value("Key") == Some(PHASE_TAG)
}

/// A setting without what stores write in different ways: the order, defaults, and a rule's id.
fn meaning(element: &Element) -> String {
    let text = element.text.trim();
    match &*element.name {
        "ID" => String::new(),
        "MaxAgeSeconds" if matches!(text, "" | "0") => String::new(),
        name @ ("AllowedHeader" | "ExposeHeader") => format!("{name}={:?}", text.to_lowercase()),
        name if element.children.is_empty() => format!("{name}={text:?}"),
        _ => {
            let parts = BTreeSet::from_iter(element.children.iter().map(meaning));
            format!("({})", String::from_iter(parts))
        }
    }
}

fn refused() -> Error {
    Error::untranslatable("the bucket's ACL is refused, and its objects depend on it")
}

pub(in crate::migrate) const SETTINGS: [Setting; 3] = [
    Setting {
        name: "versioning setting",
        parameter: "versioning",
        operation: OperationName::PutBucketVersioning,
        element: "Status",
    },
    Setting {
        name: "CORS rules",
        parameter: "cors",
        operation: OperationName::PutBucketCors,
        element: "CORSRule",
    },
    Setting {
        name: "bucket tags",
        parameter: "tagging",
        operation: OperationName::PutBucketTagging,
        element: "TagSet",
    },
];
/// How the names of the tags start that Amazon, Alibaba and Tencent keep for themselves.
const VENDOR_TAGS: [&str; 3] = ["aws:", "acs:", "qcs:"];
const MAX_ROUNDS: usize = 4;
