//! Carries the ACLs of existing data from one store to another.
//!
//! A [`Job`] names the two buckets. [`plan`], [`apply`] and [`verify`] walk both listings side by
//! side and make a `Case` of the bucket and of each object; [`undo`] walks the journal that `apply`
//! kept. All write what they find into a [`Tally`], and hold nothing that grows with the bucket.

mod apply;
mod case;
mod compare;
mod describe;
mod directories;
mod examine;
mod gate;
mod job;
mod journal;
mod lineage;
mod listing;
mod pace;
mod report;
mod side;
mod survey;
mod undo;
mod walk;
mod write;

pub(crate) use apply::apply;
pub(crate) use job::{Job, Options, Scope, Shard};
pub(crate) use journal::{History, Journal};
pub(crate) use report::{Group, Notice, Report, Tally, Topic, Unmapped};
pub(crate) use survey::{plan, verify};
pub(crate) use undo::undo;
