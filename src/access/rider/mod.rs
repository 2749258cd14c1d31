//! ACLs that ride on the calls which create buckets and objects, and the meaning of having none.

use http::HeaderMap;

use super::copy::Detour;
use super::crossing::Circumstances;
use super::locks::Guard;
use super::tags::Tags;
use super::{Bridge, Report, Resource, is_denial, version_of};
use crate::acl::{Acl, Exposure, Fit, Grantee, Kind};
use crate::dialect::acl::Rules;
use crate::error::Error;

mod follow_up;

use follow_up::FollowUp;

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
            return Err(Error::invalid_argument(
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
        self.keeper().end_detour(rider.detour).await;
        let followed = match &rider.follow_up {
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
        // The bucket may have been made, and only the reply lost.
        if error.is_transient()
            && matches!(&rider.follow_up, FollowUp::Write(acl) if acl.kind == Kind::Bucket)
        {
            self.remove_new_bucket().await;
        }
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
        let opts_out_later =
            asked.kind == Kind::Object && !asked.inherits && self.target().opts_out_later();
        let bucket = match opts_out_later || crossing.needs_bucket(asked) {
            true => Some(Box::pin(self.bucket_acl()).await?),
            false => None,
        };
        let owner = self.owner_to_be(asked).await?;
        let mut fit = crossing.carry(
            asked,
            Circumstances {
                key,
                owner,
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

    /// The caller, unless it grants to itself on an object that will be the bucket owner's.
    async fn owner_to_be(&self, asked: &Acl) -> Result<Option<&str>, Error> {
        let (crossing, id) = (self.crossing(), self.keeper().id);
        let is_caller = |grantee: &Grantee| matches!(grantee, Grantee::Account(other) if crossing.target_id(other).as_deref() == id);
        let is_in_question = asked.kind == Kind::Object
            && crossing.bucket_owner_owns_all()
            && asked.shared().any(|(grantee, _)| is_caller(grantee));
        match is_in_question && !Box::pin(self.owns_bucket()).await? {
            true => Ok(None),
            false => Ok(id),
        }
    }

    async fn owns_bucket(&self) -> Result<bool, Error> {
        let keeper = self.keeper();
        match keeper.read(Resource::BUCKET).await {
            Err(error) if is_denial(&error) => Ok(false),
            found => Ok(found?.0.owner() == keeper.id),
        }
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
            Carrier::InitiateMultipart | Carrier::CompleteMultipart
                if self.completes_as_at_home() =>
            {
                true
            }
            // Such an upload was begun private, wherever a header can say that.
            Carrier::CompleteMultipart
                if is_private && !rules.uploads.acl_on_complete && !rules.opts_out_later() =>
            {
                return Some(HeaderMap::new());
            }
            Carrier::CreateBucket => rules.uploads.acl_on_create_bucket || is_private,
            // An ACL that comes at completion must not find a wider one in force, even for a moment.
            Carrier::InitiateMultipart => {
                let is_closed_as_can_be = !native.is_shared() && rules.opts_out_later();
                is_private
                    || is_closed_as_can_be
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

    fn target(&self) -> &'static Rules {
        self.store.cloud.dialect.acl
    }
}
