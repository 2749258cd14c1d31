//! The store and the callers of `aclbridge demo`.
