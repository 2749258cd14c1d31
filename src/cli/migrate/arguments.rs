//! The command line of `aclbridge migrate`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};

use super::summary::Step::{
    self, Apply, Copy, CutOver, Finish, Plan, Rollback, Status, Sync as SyncStep, Undo, Verify,
};
use crate::cli::Failure;
use crate::config::OnLoss;
use crate::migrate::{Job, Options, Scope, Shard};

/// Any of the commands.
pub(in crate::cli) struct Request {
    pub(super) step: Step,
    pub(super) common: Common,
    pub(super) options: Options,
    journals: Vec<PathBuf>,
    copy_journals: Vec<PathBuf>,
}

#[rustfmt::skip]
const STEPS: [(Step, &str); 10] = [
    (Plan, "Report what would carry over and what would not, and write nothing"),
    (SyncStep, "On a route with moving_from: copy the bucket, then follow its changes until finish"),
    (Status, "Show a mirror's phase, progress and lag, what blocks a switch, and what to run next"),
    (CutOver, "Make a mirror's new store the primary, while the application runs"),
    (Rollback, "Make a mirror's old store the primary again. After copy, stop the application's \
                writes first: this copies them to the old store"),
    (Finish, "End a mirror. The old store no longer follows, and there is no way back"),
    (Copy, "Copy objects with their metadata, tags and ACLs while the application runs. Run it \
            again to resume"),
    (Apply, "Write the source's ACLs to data that another tool has copied. Run it again to resume"),
    (Verify, "Compare access, content, metadata and tags on the two sides, and exit 1 on any \
              difference"),
    (Undo, "Restore the ACLs that apply replaced"),
];

#[derive(clap::Args)]
pub(super) struct Common {
    /// The gateway's config file
    #[arg(long, value_name = "FILE")]
    pub(super) config: PathBuf,
    /// The old store
    #[arg(long, value_name = "CLOUD")]
    from: String,
    /// The new store
    #[arg(long, value_name = "CLOUD")]
    to: String,
    /// The account whose keys are used on both sides
    #[arg(long, value_name = "NAME")]
    account: String,
    /// The bucket's name on the source. The route gives its name on the target. Repeat it, or use
    /// one `*`, for several buckets
    #[arg(long, value_name = "NAME", required = true)]
    pub(super) bucket: Vec<String>,
    /// Only the keys that start with this
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Only one of N shares of the keys, with I from 0
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// How many objects to work on at once
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = value_parser!(u16).range(1..=256))]
    concurrency: u16,
    /// At most this many objects a second
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Print the result as JSON
    #[arg(long)]
    pub(super) json: bool,
    /// Also write the result as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
    /// Also write every finding that makes the exit status 1, as a line of JSON each
    #[arg(long, value_name = "FILE")]
    pub(super) differences: Option<PathBuf>,
}

/// The options that only some commands have, each with those commands and its help.
#[rustfmt::skip]
fn particular() -> Vec<(Arg, &'static [Step], &'static str)> {
    let flag = |name| Arg::new(name).long(name).action(ArgAction::SetTrue);
    let option = |name, value| Arg::new(name).long(name).value_name(value);
    let file = |name| option(name, "FILE").value_parser(value_parser!(PathBuf));
    let comparing = &[Plan, Copy, Apply, Verify, Rollback];
    let translating = &[Plan, Copy, Apply, Verify, Rollback, SyncStep, Status, CutOver, Finish];
    vec![
        (option("on-loss", "ACTION").value_parser(value_parser!(OnLoss)), translating,
            "What to do with an ACL that the target cannot hold in full [default: the route's \
             on_loss]"),
        (flag("size-only"), comparing,
            "Take an object of the same size for a copy, whatever its ETag"),
        (flag("accept-deny"), translating,
            "Go on although a Deny, or whatever else closes objects on the source, will not move"),
        (flag("source-wins"), &[Copy, Apply],
            "On a route with a fallback, undo what has changed on a copy alone, or deleted it"),
        (flag("source-wins"), &[SyncStep, CutOver, Rollback],
            "On a mirror, make the follower equal even where that destroys a write past the gateway"),
        (flag("once"), &[SyncStep],
            "End when the follower has caught up"),
        (flag("accept-refusals"), &[Status, CutOver],
            "Go on although the new store would refuse some of the application's recent calls"),
        (flag("quick"), &[CutOver, Rollback, Finish],
            "On a mirror, compare only the listings. Those may not show a change of ACL or tags \
             that went past the gateway"),
        (flag("force"), &[Finish],
            "Do not compare the old store first. It need not answer"),
        (file("journal"), &[Copy, Apply, Rollback],
            "Where to record replaced ACLs and open uploads: a file, or a folder for any number \
             of buckets [default: BUCKET.journal, or BUCKET.I-of-N.journal]"),
        (file("journal").num_args(1..).action(ArgAction::Append), &[Undo],
            "The journals that apply kept, all at once, or their folder [default: as for apply]"),
        (file("copy-journal").num_args(1..).action(ArgAction::Append), &[Rollback],
            "The journals that copy kept [default: those beside this command's own]"),
        (option("bandwidth", "BYTES").value_parser(bandwidth), &[Copy, Rollback, SyncStep],
            "At most this many bytes a second, such as 500K, 20M or 1G"),
        (flag("standard-class"), &[Copy, Rollback, SyncStep, CutOver, Finish],
            "Store every copy in the standard storage class"),
        (flag("bucket-only"), &[Copy],
            "Only create the bucket, and give it the source's settings and ACL"),
        (flag("writes-stopped"), &[Copy],
            "Promise that nothing writes to either bucket, although the route has a fallback"),
        (flag("deep"), &[Verify],
            "Also read every object from both stores, and compare the bytes"),
        (flag("delete"), &[Rollback],
            "After the cut-over: delete from the old store what was copied and then deleted"),
    ]
}

impl Args for Request {
    fn augment_args(migrate: Command) -> Command {
        let commands = STEPS.map(|(step, about)| {
            let own = particular().into_iter().filter(|it| it.1.contains(&step));
            let command = Common::augment_args(Command::new(step.name())).about(about);
            command.args(own.map(|(option, _, help)| option.help(help)))
        });
        let migrate = migrate.subcommands(commands).subcommand_required(true);
        migrate.arg_required_else_help(true)
    }

    fn augment_args_for_update(migrate: Command) -> Command {
        Self::augment_args(migrate)
    }
}

impl FromArgMatches for Request {
    fn from_arg_matches(migrate: &ArgMatches) -> Result<Self, clap::Error> {
        let chosen =
            |&(step, _): &(Step, _)| Some((step, migrate.subcommand_matches(step.name())?));
        let chosen = STEPS.iter().find_map(chosen);
        let (step, given) = chosen.ok_or_else(|| clap::Error::new(ErrorKind::MissingSubcommand))?;
        let common = Common::from_arg_matches(given)?;
        let flag = |name| values(given, name).contains(&true);
        let options = Options {
            from: common.from.clone(),
            to: common.to.clone(),
            account: common.account.clone(),
            scope: Scope {
                prefix: common.prefix.clone().unwrap_or_default(),
                shard: common.shard.unwrap_or_default(),
            },
            on_loss: values(given, "on-loss").pop(),
            concurrency: common.concurrency.into(),
            rate: common.rate,
            bandwidth: values(given, "bandwidth").pop(),
            size_only: flag("size-only"),
            accepts_deny: flag("accept-deny"),
            writes_stopped: flag("writes-stopped"),
            source_wins: flag("source-wins"),
            standard_class: flag("standard-class"),
            bucket_only: flag("bucket-only"),
            deep: flag("deep"),
            delete: flag("delete"),
            once: flag("once"),
            quick: flag("quick"),
            accepts_refusals: flag("accept-refusals"),
            force: flag("force"),
        };
        Ok(Self {
            step,
            common,
            options,
            journals: values(given, "journal"),
            copy_journals: values(given, "copy-journal"),
        })
    }

    fn update_from_arg_matches(&mut self, migrate: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(migrate).map(|request| *self = request)
    }
}

impl Request {
    /// This depends on the arguments alone, so that a script knows the shape of the JSON.
    pub(super) fn has_many_buckets(&self) -> bool {
        !matches!(&self.common.bucket[..], [name] if !name.contains('*'))
    }

    /// Refuses a command, or an option, that is not for the kind of route that `job` has.
    pub(super) fn check_route(&self, job: &Job<'_>) -> Result<(), Failure> {
        let (options, step, bucket) = (&self.options, self.step.name(), &job.source.bucket);
        let is_part = !options.scope.prefix.is_empty()
            || (self.step != SyncStep && !options.scope.is_whole());
        let fault = match (self.step, job.mirror.is_some()) {
            (Copy | Apply | Undo, true) => {
                format!("the route of {bucket:?} has `moving_from`, so use sync, and not {step}")
            }
            (SyncStep | Status | CutOver | Finish, false) => format!(
                "{step} needs a route for {bucket:?} with to = {:?} and moving_from = {:?}",
                options.to, options.from
            ),
            (SyncStep | Status | CutOver | Rollback | Finish, true) if is_part => {
                "a mirror moves a whole bucket: it takes no --prefix, and only sync takes --shard"
                    .to_owned()
            }
            (Rollback, true) if options.delete || options.size_only => {
                "on a mirror, rollback takes neither --delete nor --size-only".to_owned()
            }
            (Rollback, false) if options.quick || options.source_wins => {
                "rollback takes --quick and --source-wins only on a route with `moving_from`"
                    .to_owned()
            }
            _ => return Ok(()),
        };
        Err(Failure::Usage(fault))
    }

    pub(super) fn journals(&self, bucket: &str) -> Result<Vec<PathBuf>, Failure> {
        let folder = match &self.journals[..] {
            _ if !matches!(self.step, Copy | Apply | Undo | Rollback) => return Ok(Vec::new()),
            [] => Path::new(""),
            [folder] if folder.is_dir() => folder,
            _ if self.has_many_buckets() => {
                let message = "with several buckets, --journal must name a folder that exists";
                return Err(Failure::Usage(message.to_owned()));
            }
            files => return Ok(files.to_vec()),
        };
        let shard =
            (self.common.shard).map(|Shard { index, count }| format!(".{index}-of-{count}"));
        let direction = if self.step == Step::Rollback {
            ".rollback"
        } else {
            ""
        };
        let name = format!("{bucket}{}{direction}.journal", shard.unwrap_or_default());
        let own = folder.join(name);
        if self.step != Step::Undo || self.journals.is_empty() {
            return Ok(vec![own]);
        }

        let all = self.journals_beside(bucket, ".journal")?;
        Ok(if all.is_empty() { vec![own] } else { all })
    }

    /// For a rollback.
    pub(super) fn copy_journals(&self, bucket: &str) -> io::Result<Vec<PathBuf>> {
        if self.copy_journals.is_empty() || self.has_many_buckets() {
            self.journals_beside(bucket, ".journal")
        } else {
            Ok(self.copy_journals.clone())
        }
    }

    /// The journals of a bucket and its shards with this ending, in the folder of this command's.
    pub(super) fn journals_beside(&self, bucket: &str, ending: &str) -> io::Result<Vec<PathBuf>> {
        let folder = match self.journals.first() {
            Some(folder) if folder.is_dir() => Some(folder.as_path()),
            file => file.and_then(|file| file.parent()),
        };
        let folder = folder.filter(|it| !it.as_os_str().is_empty());
        let is_wanted = |name: &str| {
            let rest = name
                .strip_prefix(bucket)
                .and_then(|it| it.strip_suffix(ending));
            let shard = |it: &str| {
                it.strip_prefix('.')?
                    .replace("-of-", "/")
                    .parse::<Shard>()
                    .ok()
            };
            rest.is_some_and(|rest| rest.is_empty() || shard(rest).is_some())
        };
        let mut all = Vec::new();
        for entry in fs::read_dir(folder.unwrap_or(Path::new(".")))? {
            let entry = entry?;
            if entry.file_name().to_str().is_some_and(is_wanted) {
                all.push(entry.path());
            }
        }
        all.sort();
        Ok(all)
    }
}

/// None for an option that the command lacks.
fn values<T: Clone + Send + Sync + 'static>(given: &ArgMatches, name: &str) -> Vec<T> {
    let values = given.try_get_many(name).ok().flatten();
    values.into_iter().flatten().cloned().collect()
}

fn bandwidth(text: &str) -> Result<u64, &'static str> {
    let digits = text.trim_end_matches(|it: char| it.is_ascii_alphabetic());
    let unit: u64 = match text[digits.len()..].to_ascii_uppercase().as_str() {
        "" | "B" => 1,
        "K" | "KIB" => 1 << 10,
        "M" | "MIB" => 1 << 20,
        "G" | "GIB" => 1 << 30,
        _ => 0,
    };
    let bytes = digits
        .parse::<u64>()
        .ok()
        .and_then(|it| it.checked_mul(unit));
    (bytes.filter(|bytes| *bytes >= 1 << 10))
        .ok_or("expected a whole number with K, M or G, such as 20M, and at least 1K")
}
