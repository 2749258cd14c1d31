//! Where a vendor's documentation leaves the meaning of an ACL open.
//!
//! The stores follow the most plausible reading. Each [`Doubt`] names the other one, and access is
//! evaluated under it too. These open points have one reading only:
//!
//! - The bucket's owner owns every object on KS3, and an anonymous upload everywhere.
//! - JD ignores an ACL header when it creates a bucket.
//! - COS takes `uri=` in a grant header, as its Java SDK sends it.
//! - On COS, the nearest directory with an ACL decides alone for the `default` objects under it.

use crate::vendor::Vendor;

/// `None` is the plausible reading throughout. `Some` departs from it in one point.
pub(crate) type Reading = Option<Doubt>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// An account's READ on a bucket lists it, and does not reach its `default` objects.
    CosNamedReadOnlyLists,
    /// READ_ACP and WRITE_ACP on a bucket reach the ACLs of its `default` objects.
    CosAclPermissionsAreInherited,
    /// An object with an ACL of its own still admits the accounts that the bucket names.
    CosPrivateAdmitsNamedGrantees,
    /// An object ACL made of grants alone, with no canned header, still inherits.
    CosGrantsKeepInheritance,
    /// `public-read-write` is READ and WRITE, where the documentation says FULL_CONTROL.
    CosPublicWriteSparesTheAcl,
    /// An explicit `private` on an object clears its `Delivered` flag.
    ObsPrivateOptsOut,
    /// An account with READ can list the bucket.
    JdNamedReadLists,
    /// The ACL header counts only when a multipart upload completes.
    OssIgnoresAclOnInitiate,
}

impl Doubt {
    pub(crate) fn about(vendor: Vendor) -> &'static [Self] {
        match vendor {
            Vendor::Cos => &[
                Self::CosNamedReadOnlyLists,
                Self::CosAclPermissionsAreInherited,
                Self::CosPrivateAdmitsNamedGrantees,
                Self::CosGrantsKeepInheritance,
                Self::CosPublicWriteSparesTheAcl,
            ],
            Vendor::Obs => &[Self::ObsPrivateOptsOut],
            Vendor::Jd => &[Self::JdNamedReadLists],
            Vendor::Oss => &[Self::OssIgnoresAclOnInitiate],
            Vendor::Ks3 | Vendor::S3 => &[],
        }
    }

    /// Under these readings a vendor gives less than the request, or the vendor's general rule,
    /// says in so many words. A gateway that gives what was asked for has not widened anything.
    pub(crate) fn overrules_the_caller(self) -> bool {
        matches!(
            self,
            Self::CosNamedReadOnlyLists
                | Self::CosPublicWriteSparesTheAcl
                | Self::OssIgnoresAclOnInitiate
        )
    }
}
