//! Carries the ACLs of existing data from one store to another.
