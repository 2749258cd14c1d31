//! The neutral model of an ACL, and how one is fitted to what a store can hold.
//!
//! Every dialect reads into this model and writes from it, so there is no code per pair of vendors.
//! Nothing here knows a vendor or HTTP.

mod capabilities;
mod capacity;
mod fit;
mod model;
mod text;

pub(crate) use capabilities::Capabilities;
pub(crate) use capacity::{Capacity, Inheritance, Permission, Permissions, Vocabulary};
pub(crate) use fit::{Cause, Exposure, Fit, Loss};
pub(crate) use model::{Acl, Grantee, Kind};
pub(crate) use text::Entry;
