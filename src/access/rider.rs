//! ACLs that ride on the calls which create buckets and objects, and the meaning of having none.
//!
//! Where the target cannot take the ACL on the same call, the resource is created private and the
//! ACL follows. A multipart upload keeps it meanwhile in its own metadata, so that any replica can
//! complete it.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::copy::Detour;
use super::crossing::Circumstances;
use super::locks::{Guard, Mode};
use super::tags::Tags;
use super::{Bridge, RESERVED_NAME, Report, Resource, is_denial, version_of};
use crate::acl::{Acl, Exposure, Fit, Grantee, Kind};
use crate::dialect::acl::Document;
use crate::error::Error;

/// The calls that an ACL can ride on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Carrier {
    CreateBucket,
    Upload,
    Copy,
    InitiateMultipart,
    CompleteMultipart,
}

/// What is left to do for an ACL after the call it rides on.
#[derive(Debug, Default)]
#[must_use]
pub(crate) struct Rider {
    /// What the caller stated, if anything, and what it came to.
    stated: Option<(Acl, Fit, String)>,
    follow_up: FollowUp,
    detour: Detour,
    _guard: Option<Guard>,
}

#[derive(Debug, Default)]
enum FollowUp {
    #[default]
    Nothing,
    Write(Acl),
    /// Write the ACL that the upload's initiation left in its metadata, if it left one.
    Recall,
}

impl Bridge<'_> {
    /// Translates the ACL that rides on a call, or the meaning of its having none.
    ///
    /// `caller` is the caller's headers. `upstream` is the translated call's, without any for which
    /// [`super::is_acl_header`] holds; the target's ACL and tagging headers are added to it.
    pub(crate) async fn prepare(
        &self,
        carrier: Carrier,
        key: &str,
        caller: &HeaderMap,
        upstream: &mut HeaderMap,
    ) -> Result<Rider, Error> {
        let resource = Resource::current(key);
        let stated = self.caller.acl.read_rider(resource.kind(), caller)?;
        if carrier == Carrier::CompleteMultipart && stated.is_none() {
            return self.prepare_recall(key, upstream).await;
        }
        if carrier == Carrier::CompleteMultipart && !self.caller.acl.uploads.acl_on_complete {
            return Err(Error::bad_request(
                "InvalidArgument",
                "an upload's ACL goes on its initiation, not its completion",
            ));
        }

        let asked = stated
            .clone()
            .unwrap_or_else(|| self.caller.acl.unstated(resource.kind()));
        let prepared = self.prepare_acl(carrier, key, &asked, upstream).await;
        if let Err(error) = &prepared {
            self.audit(resource, &asked, Err(error));
        }
        let (fit, rider) = prepared?;
        Ok(Rider {
            stated: stated.map(|asked| (asked, fit, key.to_owned())),
            ..rider
        })
    }

    /// Completes what [`Self::prepare`] began, once the store has accepted the call. `reply` is the
    /// headers of the store's reply.
    pub(crate) async fn finish(
        &self,
        rider: Rider,
        key: &str,
        reply: &HeaderMap,
    ) -> Result<Report, Error> {
        let version = version_of(self.store.cloud, reply).and_then(|version| version.to_str().ok());
        let resource = Resource { key, version };
        if rider.detour.is_staged() {
            Box::pin(self.keeper().end_detour(rider.detour)).await;
        }
        let followed = match rider.follow_up {
            FollowUp::Nothing => Ok(()),
            follow_up => Box::pin(self.follow_up(resource, follow_up)).await,
        };

        let Some((asked, fit, _)) = &rider.stated else {
            return followed.map(|()| Report::default());
        };
        self.audit(resource, asked, followed.as_ref().map(|()| fit));
        followed.map(|()| Report::of(fit))
    }

    /// Cleans up after a prepared call that failed, and adds to its error what is known of the cause.
    pub(crate) async fn abandon(&self, rider: Rider, error: Error) -> Error {
        let keeper = self.keeper();
        keeper.end_detour(rider.detour).await;
        let is_public = rider
            .stated
            .as_ref()
            .is_some_and(|(_, fit, _)| fit.acl.is_public());
        let error = keeper.name_obstacle(error, is_public).await;
        if let Some((asked, _, key)) = &rider.stated {
            self.audit(Resource::current(key), asked, Err(&error));
        }
        error
    }

    async fn prepare_acl(
        &self,
        carrier: Carrier,
        key: &str,
        asked: &Acl,
        upstream: &mut HeaderMap,
    ) -> Result<(Fit, Rider), Error> {
        let (crossing, keeper) = (self.crossing(), self.keeper());
        let opts_out_later = asked.kind == Kind::Object
            && !asked.inherits
            && self.target().document == Document::Delivered;
        let bucket = match opts_out_later || crossing.needs_bucket(asked) {
            true => Some(Box::pin(self.bucket_acl()).await?),
            false => None,
        };
        let mut fit = crossing.carry(
            asked,
            Circumstances {
                key,
                owner: keeper.id,
                bucket: bucket.as_ref(),
            },
        )?;
        if let Some(bucket) = bucket.as_ref().filter(|_| opts_out_later) {
            Exposure::check(&fit.acl, bucket)
                .map_err(|exposure| crossing.refuse_exposure(&exposure))?;
        }
        if fit.acl.is_shared() && !fit.acl.granted(&Grantee::BucketOwner).is_empty() {
            Box::pin(keeper.name_bucket_owner(&mut fit.acl)).await?;
        }

        let mut rider = Rider::default();
        let riding = self.riding_headers(carrier, &fit.acl);
        if riding.is_none() {
            rider.follow_up = Box::pin(self.defer(carrier, &fit.acl, upstream)).await?;
        }
        if keeper.uses_policy() && asked.kind == Kind::Object {
            Box::pin(keeper.provide_for(&fit.acl)).await?;
        }
        if matches!(
            carrier,
            Carrier::Upload | Carrier::Copy | Carrier::CompleteMultipart
        ) {
            rider._guard = self.guard(key, &rider.follow_up).await?;
        }
        if keeper.uses_policy() {
            rider.detour = Box::pin(self.mark(carrier, key, &fit.acl, upstream)).await?;
        }
        upstream.extend(riding.unwrap_or_else(|| self.private_headers(carrier, asked.kind)));
        Ok((fit, rider))
    }

    async fn prepare_recall(&self, key: &str, upstream: &mut HeaderMap) -> Result<Rider, Error> {
        let follow_up = if self.defers_multipart() {
            FollowUp::Recall
        } else {
            FollowUp::Nothing
        };
        upstream.extend(self.private_headers(Carrier::CompleteMultipart, Kind::Object));
        Ok(Rider {
            _guard: self.guard(key, &follow_up).await?,
            follow_up,
            ..Rider::default()
        })
    }

    /// The ACL headers for the call itself, if with its marks they say all of `acl`.
    fn riding_headers(&self, carrier: Carrier, acl: &Acl) -> Option<HeaderMap> {
        let (keeper, rules) = (self.keeper(), self.target());
        let is_multipart = matches!(
            carrier,
            Carrier::InitiateMultipart | Carrier::CompleteMultipart
        );
        let needs_policy = match acl.kind {
            Kind::Bucket => {
                keeper.uses_policy()
                    && (acl.offers().next().is_some() || (keeper.acls_are_off() && acl.is_shared()))
            }
            // Ceph drops the tags given at initiation.
            Kind::Object => is_multipart && keeper.marks(acl).iter().next().is_some(),
        };
        if needs_policy {
            return None;
        }
        let Some(native) = keeper
            .native_part(acl)
            .filter(|_| rules.check_has_acl(acl.kind).is_ok())
        else {
            return Some(HeaderMap::new());
        };

        let is_private = !native.is_shared() && !native.inherits;
        let rides = match carrier {
            Carrier::CreateBucket => rules.uploads.acl_on_create_bucket || is_private,
            // An ACL that comes at completion must not find a wider one in force, even for a moment.
            Carrier::InitiateMultipart => {
                is_private
                    || !(rules.uploads.acl_on_complete || self.caller.acl.uploads.acl_on_complete)
            }
            Carrier::CompleteMultipart => rules.uploads.acl_on_complete,
            Carrier::Upload | Carrier::Copy => true,
        };
        match rides {
            true if carrier != Carrier::CompleteMultipart && rules.is_unstated(&native) => {
                Some(HeaderMap::new())
            }
            true => rules.write_headers(&native),
            false => None,
        }
    }

    /// The headers that keep a resource as closed as the target allows until its ACL follows.
    fn private_headers(&self, carrier: Carrier, kind: Kind) -> HeaderMap {
        let rules = self.target();
        let takes_acl = carrier != Carrier::CompleteMultipart || rules.uploads.acl_on_complete;
        let private = Acl::private(kind);
        rules
            .write_headers(&private)
            .filter(|_| takes_acl && !rules.is_unstated(&private))
            .unwrap_or_default()
    }

    async fn defer(
        &self,
        carrier: Carrier,
        acl: &Acl,
        upstream: &mut HeaderMap,
    ) -> Result<FollowUp, Error> {
        let title = self.store.cloud.dialect.title;
        if self.account.is_none() {
            return Err(Error::untranslatable(format!(
                "On {title} this ACL takes a second call, which an anonymous caller may not make."
            )));
        }
        match carrier {
            // Some stores answer 200 for a bucket that exists, and leave its ACL alone.
            Carrier::CreateBucket if !self.keeper().bucket_is_absent().await? => {
                Ok(FollowUp::Nothing)
            }
            Carrier::InitiateMultipart => {
                let memo = Some(acl.to_string())
                    .filter(|memo| memo.len() <= MAX_MEMO && self.defers_multipart());
                let value = memo.and_then(|memo| HeaderValue::try_from(memo).ok()).ok_or_else(|| {
                    Error::untranslatable(format!(
                        "This ACL is too long to ride on a multipart upload to {title}. Set it once the upload is complete."
                    ))
                })?;
                upstream.insert(self.memo_header()?, value);
                Ok(FollowUp::Nothing)
            }
            _ => Ok(FollowUp::Write(acl.clone())),
        }
    }

    /// A second call must find the object that the first one made, and tags must not be read from
    /// one object and written to the next.
    async fn guard(&self, key: &str, follow_up: &FollowUp) -> Result<Option<Guard>, Error> {
        let mode = match follow_up {
            FollowUp::Nothing if !self.defers_multipart() && !self.marks_objects() => {
                return Ok(None);
            }
            FollowUp::Nothing => Mode::Shared,
            FollowUp::Write(acl) if !acl.is_shared() && !acl.inherits => Mode::Shared,
            FollowUp::Write(_) | FollowUp::Recall => Mode::Exclusive,
        };
        Box::pin(self.keeper().lock(key, mode)).await.map(Some)
    }

    async fn mark(
        &self,
        carrier: Carrier,
        key: &str,
        acl: &Acl,
        upstream: &mut HeaderMap,
    ) -> Result<Detour, Error> {
        let keeper = self.keeper();
        let mut tags = Tags::from_header(upstream)?;
        tags.marks = keeper.marks(acl);
        match carrier {
            Carrier::Copy => return keeper.mark_copy(key, tags.marks, upstream).await,
            Carrier::Upload => tags.to_header(upstream)?,
            Carrier::InitiateMultipart => {
                tags.check_count()?;
                Tags {
                    own: tags.own,
                    ..Tags::default()
                }
                .to_header(upstream)?;
            }
            Carrier::CreateBucket | Carrier::CompleteMultipart => {}
        }
        Ok(Detour::default())
    }

    async fn follow_up(&self, resource: Resource<'_>, follow_up: FollowUp) -> Result<(), Error> {
        let keeper = self.keeper();
        let acl = match follow_up {
            FollowUp::Write(acl) => Some(acl),
            FollowUp::Recall => self.recall(resource).await?,
            FollowUp::Nothing => None,
        };
        let Some(acl) = acl else {
            return Ok(());
        };
        if acl.kind == Kind::Object {
            return keeper
                .write_locked(resource, &acl)
                .await
                .map(drop)
                .map_err(|mut error| {
                    error.message = format!(
                        "the object is stored, but its ACL could not be set: {}",
                        error.message
                    );
                    error
                });
        }

        // A retry would find the bucket there and leave its ACL alone, so a failure takes it away.
        let written = keeper.write(resource, &acl).await;
        if written.is_err()
            && let Err(error) = self
                .store
                .fetch(keeper.call(Method::DELETE, resource))
                .await
        {
            tracing::warn!(bucket = self.bucket, %error, "a new bucket is left without its ACL");
        }
        written.map(drop)
    }

    async fn recall(&self, resource: Resource<'_>) -> Result<Option<Acl>, Error> {
        let reply = match self
            .store
            .fetch(self.keeper().call(Method::HEAD, resource))
            .await
        {
            // Whoever may not read the object may not set its ACL either. It stays private.
            Err(error) if is_denial(&error) => return Ok(None),
            reply => reply?,
        };
        let Some(memo) = reply.headers().get(self.memo_header()?) else {
            return Ok(None);
        };
        Acl::parse(Kind::Object, &String::from_utf8_lossy(memo.as_bytes()))
            .map(Some)
            .map_err(|error| {
                Error::bad_gateway(format!(
                    "the ACL kept with this upload cannot be read: {error}"
                ))
            })
    }

    /// Whether a multipart upload's ACL may have to follow its completion.
    fn defers_multipart(&self) -> bool {
        let rules = self.target();
        rules.check_has_acl(Kind::Object).is_ok()
            && (self.keeper().needs_marks()
                || !rules.headers.name_groups
                || self.caller.acl.uploads.acl_on_complete)
    }

    fn memo_header(&self) -> Result<HeaderName, Error> {
        HeaderName::try_from(format!(
            "{}meta-{RESERVED_NAME}acl",
            self.store.cloud.dialect.prefix
        ))
        .map_err(|error| Error::internal(error.to_string()))
    }

    fn target(&self) -> &'static crate::dialect::acl::Rules {
        self.store.cloud.dialect.acl
    }
}

/// Stores allow 2 KiB of metadata in all, and the caller needs some of it.
const MAX_MEMO: usize = 1536;
