//! The neutral model of an ACL.
