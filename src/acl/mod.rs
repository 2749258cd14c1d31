//! What an ACL means, and how vendors write one. Nothing here calls a store.
//!
//! | Module | Job |
//! |---|---|
//! | `model` | The neutral form of an ACL. It knows no vendor and no HTTP. |
//! | `format` | Reads and writes a vendor's headers and XML, by the rules in its dialect. |

pub(crate) mod format;
mod model;

pub(crate) use model::*;
