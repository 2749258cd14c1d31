//! What keeps an object closed on the source although its ACL is open. It does not move, so it
//! counts like a `Deny`: the copy must not get that ACL until the user accepts it.

use futures_util::future::try_join_all;

use super::diff::AclDiff;
use super::report::Finding;
use super::walk::Pair;
use super::{Job, Topic};
use crate::acl::{Capabilities, Grantee};
use crate::config::Cloud;
use crate::error::Error;
use crate::store::Field;
use crate::wire::xml::Element;

pub(super) async fn check_bucket(job: &Job<'_>, diff: &mut AclDiff) -> Result<(), Error> {
    if !job.options.accepts_deny
        && diff.given.is_public()
        && let Some(setting) = setting(job).await?
    {
        close(job, diff, is_public, setting);
    }
    Ok(())
}

pub(super) async fn check_object(
    job: &Job<'_>,
    pair: &Pair,
    diff: &mut AclDiff,
) -> Result<(), Error> {
    let is_read = diff
        .given
        .shared()
        .any(|(_, held)| held.contains(Capabilities::READ));
    if job.options.accepts_deny || !is_read {
        return Ok(());
    }
    let Some(head) = job.source.head(&pair.key).await? else {
        return Ok(());
    };
    let Some(properties) = head.properties.filter(|it| !it.needs_key) else {
        let reason = "it is encrypted with a KMS key or a customer's key, or cannot be looked up";
        close(job, diff, |grantee| !grantee.is_owner(), reason);
        return Ok(());
    };
    if !diff.given.is_public() {
        return Ok(());
    }
    let dialect = job.source.cloud.dialect.name;
    if properties.has(Field::Encryption) && SIGNED_WHEN_ENCRYPTED.contains(&dialect) {
        close(
            job,
            diff,
            is_public,
            "it is encrypted, and so served only with a signature",
        );
    } else if let Some(setting) = setting(job).await? {
        close(job, diff, is_public, setting);
    } else if refuses_anyone(job, &pair.key, diff).await? {
        close(job, diff, is_public, "an anonymous read of it is refused");
    }
    Ok(())
}

/// Finds what no setting of the bucket shows, such as one for the whole account.
async fn refuses_anyone(job: &Job<'_>, key: &str, diff: &AclDiff) -> Result<bool, Error> {
    if !diff
        .given
        .granted(&Grantee::Everyone)
        .contains(Capabilities::READ)
    {
        return Ok(false);
    }
    // The application may close the object, and even open it again, between two of these calls.
    for _ in 0..2 {
        match job.source.anonymous().try_read(key).await {
            Ok(()) => return Ok(false),
            // It is archived, which is said only to those who may read it.
            Err(error) if error.code == "InvalidObjectState" => return Ok(false),
            Err(error) if !error.status.is_client_error() => return Err(error),
            Err(_) => {}
        }
        if job.source.read_surely(key).await?.as_ref() != Some(&diff.source) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The setting that keeps the public out. One that may not be read counts as on.
async fn setting<'j>(job: &'j Job<'_>) -> Result<Option<&'j str>, Error> {
    let source = &job.source;
    let read = async |setting: &Setting| {
        let name = setting.name;
        match source.document("read a setting", setting.parameter).await {
            Ok(root) => {
                Ok((setting.is_on)(&root, source.cloud).then(|| format!("the bucket has {name}")))
            }
            Err(error) if matches!(error.status.as_u16(), 400 | 404 | 405 | 501) => Ok(None),
            Err(error) if error.is_denial() => Ok(Some(format!(
                "the bucket may have {name}, which this account may not read"
            ))),
            Err(error) => Err(error),
        }
    };
    let find = async || {
        let own = SETTINGS
            .iter()
            .filter(|it| it.dialects.contains(&source.cloud.dialect.name));
        let found = try_join_all(own.map(&read)).await?;
        Ok::<_, Error>(found.into_iter().flatten().next())
    };
    Ok(job.barrier.get_or_try_init(find).await?.as_deref())
}

fn close(job: &Job<'_>, diff: &mut AclDiff, is_kept_out: fn(&Grantee) -> bool, reason: &str) {
    for acl in [&mut diff.given, &mut diff.limit] {
        *acl = acl.restrict(|grantee| {
            if is_kept_out(grantee) {
                Capabilities::empty()
            } else {
                Capabilities::all()
            }
        });
        acl.inherits = false;
    }
    diff.goal = job.differ().common(&diff.current, &diff.limit);
    let text = format!("its ACL is open, but on the source {reason}");
    let fix = "make it private on the source; or, if its ACL is to count, pass --accept-deny";
    diff.refuse(Finding::new(Topic::Deny, text).fix(fix));
}

fn is_public(grantee: &Grantee) -> bool {
    matches!(grantee, Grantee::Everyone | Grantee::SignedIn)
}

fn says(root: &Element, name: &str, word: &str) -> bool {
    root.value(name)
        .is_some_and(|it| it.eq_ignore_ascii_case(word))
}

struct Setting {
    name: &'static str,
    dialects: &'static [&'static str],
    parameter: &'static str,
    is_on: fn(&Element, &Cloud) -> bool,
}

const SETTINGS: &[Setting] = &[
    Setting {
        name: "Block Public Access",
        dialects: &["obs", "oss", "s3"],
        parameter: "publicAccessBlock",
        is_on: |root, cloud| {
            says(root, "BlockPublicAccess", "true")
                || (says(root, "IgnorePublicAcls", "true") && cloud.enforce_with.uses_acls())
                || (says(root, "RestrictPublicBuckets", "true") && cloud.enforce_with.uses_policy())
        },
    },
    Setting {
        name: "protection of original images",
        dialects: &["oss"],
        parameter: "processConfiguration",
        is_on: |root, _| says(root, "SourceFileProtect", "Enabled"),
    },
    Setting {
        name: "protection of original images",
        dialects: &["jd"],
        parameter: "imgProtected",
        is_on: |root, _| root.child("Extension").is_some(),
    },
    Setting {
        name: "limits on the Referer",
        dialects: &["cos", "oss"],
        parameter: "referer",
        is_on: |root, _| {
            says(root, "Status", "Enabled")
                || says(root, "AllowEmptyReferer", "false")
                || root
                    .children
                    .iter()
                    .any(|list| list.text("Referer").is_some())
        },
    },
    Setting {
        name: "Requester Pays",
        dialects: &["obs", "oss", "s3"],
        parameter: "requestPayment",
        is_on: |root, _| says(root, "Payer", "Requester"),
    },
];

/// The vendors whose manuals say that no encrypted object is served to anonymous readers.
const SIGNED_WHEN_ENCRYPTED: [&str; 1] = ["cos"];
