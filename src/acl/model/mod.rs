//! The neutral model of an ACL, and how one is fitted to what a store can hold.
//!
//! Every dialect reads into this model and writes from it, so there is no code per pair of vendors.
//! Nothing here knows a vendor or HTTP.

mod capabilities;

mod fit;
mod grants;
mod original;
mod support;
mod text;

pub(crate) use capabilities::Capabilities;
pub(crate) use fit::{Cause, Exposure, Loss, TranslatedAcl};
pub(crate) use grants::{Acl, Grantee, ResourceKind};
pub(crate) use original::Original;
pub(crate) use support::{
    AclSupport, CreateOperation, Doubt, Inheritance, Permission, Permissions, Vocabulary,
};
pub(crate) use text::Entry;
