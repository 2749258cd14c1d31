//! Carries ACLs from the caller's request to the store.
//!
//! | Module | Job |
//! |---|---|
//! | `translator` | Maps ids and fits an ACL to what a store supports, without I/O. |
//! | `store` | Reads and writes the result on a store: native ACLs, bucket policy and tags. |
//! | `service` | Joins the translator and the store for one request. |
//! | `create` | The one way to create a bucket or an object, with its ACL. |

mod create;
mod service;
mod store;
mod translator;

pub(crate) use create::{Created, Creation, forget_upload};
pub(crate) use service::{AclService, LossReport, MAX_ACL_BODY};
pub(crate) use store::{AclStore, policy, policy_with, public_access, tags};
pub(crate) use translator::{AclTranslator, ResourceInfo};
