//! Moves existing data and its ACLs from one store to another.
//!
//! A [`Job`] names the two buckets. [`plan`], [`copy`], [`apply`], [`verify`] and [`rollback`] walk
//! both listings side by side; [`undo`] walks the journal that `apply` kept. All write what they
//! find into a [`Reporter`], and hold nothing that grows with the bucket. [`mirror`] has the commands
//! for a route with `moving_from`.

mod apply;
mod barrier;
mod bucket;
mod carried;
mod compare;
mod copy;
mod copy_check;
mod cut_over;
mod describe;
mod diff;
mod directories;
mod examine;
mod exposure;
mod job;
mod journal;
mod listing;
mod mirror;
mod plan;
mod progress;
mod properties;
mod rate_limit;
mod report;
mod source_settings;
mod undo;
mod verify;
mod walk;
mod write;

pub(crate) use apply::apply;
pub(crate) use bucket::BucketClient;
pub(crate) use copy::{copy, rollback};
pub(crate) use job::{Job, Options, Scope, Shard, account, list_buckets, serves};
pub(crate) use journal::{History, Journal};
pub(crate) use mirror::{LateUpload, Status, finish, status, switch, sync};
pub(crate) use plan::plan;
pub(crate) use progress::Progress;
pub(crate) use report::{Count, Group, MigrationReport, Notice, Reporter, Topic, Unmapped};
pub(crate) use undo::undo;
pub(crate) use verify::verify;
