//! `[[routes]]`: which store serves which of a caller's buckets.

use std::borrow::Cow;
use std::sync::Arc;

use super::cloud::{self, Cloud};
use super::document::{Table, Value, suggest};
use super::pattern::{Pattern, PatternIndex};
use super::{Config, ConfigError};

#[derive(Debug)]
pub(crate) struct Route {
    /// The position in `Config::routes`.
    pub(crate) index: usize,
    /// How logs, metrics and `check` name this route. No two routes share one.
    pub(crate) label: String,
    pub(crate) from: Arc<Cloud>,
    pub(crate) to: Arc<Cloud>,
    pub(crate) on_loss: OnLoss,
    pub(crate) map_signed_in_users: bool,
    pub(crate) fallback: Option<Arc<Cloud>>,
    /// The old store of a mirror.
    pub(crate) moving_from: Option<Arc<Cloud>>,
    /// Whether to stage large parts too, so that any mix of part sizes can be completed.
    pub(crate) stage_all_parts: bool,
    bucket: Pattern,
    rename: Option<Pattern>,
}

impl Route {
    /// A route for every bucket under its own name, for commands that are given two clouds which
    /// the config has no route between. It is not in `Config::routes`.
    pub(crate) fn between(from: Arc<Cloud>, to: Arc<Cloud>) -> Self {
        Self {
            index: usize::MAX,
            label: label(&from, &Pattern::any(), &to),
            from,
            to,
            on_loss: OnLoss::Refuse,
            map_signed_in_users: false,
            fallback: None,
            moving_from: None,
            stage_all_parts: false,
            bucket: Pattern::any(),
            rename: None,
        }
    }

    /// The target's name for a bucket that this route matched.
    pub(crate) fn rename<'b>(&self, bucket: &'b str) -> Cow<'b, str> {
        let renamed = |rename: &Pattern| Some(rename.fill(self.bucket.capture(bucket)?));
        let name = self.rename.as_ref().and_then(renamed);
        name.unwrap_or(bucket.into())
    }

    /// The name that the caller's `bucket` has at `old`, a cloud that this route is moving away from.
    ///
    /// At the caller's own cloud that is the caller's name. Any other cloud was a target before, and
    /// has the name that `rename` gives.
    pub(crate) fn name_at<'b>(&self, old: &Cloud, bucket: &'b str) -> Cow<'b, str> {
        if old.index == self.from.index {
            bucket.into()
        } else {
            self.rename(bucket)
        }
    }

    /// Each store that it may call.
    pub(crate) fn stores(&self) -> impl Iterator<Item = &Cloud> {
        let old = [self.fallback.as_deref(), self.moving_from.as_deref()];
        std::iter::once(&*self.to).chain(old.into_iter().flatten())
    }

    /// The old store of its mirror. A dry run shows what the target would be sent, and so has none.
    pub(crate) fn mirrored_from(&self, is_dry_run: bool) -> Option<&Cloud> {
        self.moving_from.as_deref().filter(|_| !is_dry_run)
    }

    /// The caller's name for a bucket of the target, if this route could lead to it.
    pub(crate) fn original_name(&self, bucket: &str) -> Option<String> {
        let target = self.rename.as_ref().unwrap_or(&self.bucket);
        Some(self.bucket.fill(target.capture(bucket)?).into_owned())
    }

    /// The target's names for this route's buckets, with at most one `*`.
    pub(crate) fn target_pattern(&self) -> String {
        self.rename.as_ref().unwrap_or(&self.bucket).to_string()
    }

    fn read(index: usize, table: &Table<'_>, clouds: &[Arc<Cloud>]) -> Result<Self, ConfigError> {
        let from = table.require("from")?;
        let from = cloud::find(clouds, from.text()?, from)?.clone();
        let to = read_store(table.require("to")?, clouds)?;
        let bucket = table.optional("bucket", read_pattern)?;
        let bucket = bucket.unwrap_or_else(Pattern::any);
        let rename = table.optional("rename", |value| read_rename(value, &bucket))?;
        let read_old = |value: Value<'_>| match read_store(value, clouds)? {
            old if old.index == to.index => {
                Err(value.must("name the old store, not the same cloud as `to`"))
            }
            old => Ok(old),
        };
        let fallback = table.optional("fallback", read_old)?;
        let moving_from = table.optional("moving_from", |value| match fallback {
            Some(_) => Err(value.must("not be combined with `fallback`")),
            None => read_old(value),
        })?;
        let losses = [("refuse", OnLoss::Refuse), ("narrow", OnLoss::Narrow)];
        let on_loss = table.optional("on_loss", |value| value.one_of(&losses))?;
        let map_signed_in_users = table.optional("map_signed_in_users", Value::flag)?;
        let stage_all_parts = table.optional("stage_all_parts", Value::flag)?;

        let plain = Self::between(from, to);
        Ok(Self {
            index,
            label: label(&plain.from, &bucket, &plain.to),
            on_loss: on_loss.unwrap_or(plain.on_loss),
            map_signed_in_users: map_signed_in_users.unwrap_or(plain.map_signed_in_users),
            stage_all_parts: stage_all_parts.unwrap_or(plain.stage_all_parts),
            fallback,
            moving_from,
            bucket,
            rename,
            ..plain
        })
    }
}

impl Config {
    /// Whether calls on the caller's `bucket` take `route`, and not an earlier one.
    pub(crate) fn is_served_by(&self, route: &Route, bucket: &str) -> bool {
        let taken = self.route(Some(&route.from), bucket);
        taken.is_some_and(|taken| taken.index == route.index)
    }

    /// The routes that mirror `old_bucket` of `old` into a bucket called `new_bucket`, each with
    /// the caller's name for it.
    pub(crate) fn mirrors<'a>(
        &'a self,
        old: &Cloud,
        old_bucket: &str,
        new_bucket: &str,
    ) -> Vec<(&'a Route, String)> {
        let mirror = |route: &'a Route| {
            route
                .moving_from
                .as_ref()
                .filter(|it| it.index == old.index)?;
            let name = route.original_name(new_bucket)?;
            (self.is_served_by(route, &name) && route.name_at(old, &name) == old_bucket)
                .then_some((route, name))
        };
        self.routes.iter().filter_map(mirror).collect()
    }

    /// Leaves one route, which leads a scratch bucket between two clouds, and returns the bucket's
    /// name: `bucket`, or else one made from `random`. The route has the settings and the renaming
    /// of the one that would serve that bucket, but no fallback.
    pub(crate) fn route_only(
        &mut self,
        from: &str,
        to: &str,
        bucket: Option<&str>,
        random: &str,
    ) -> Result<String, String> {
        let find = |name| {
            let found = self.clouds.iter().find(|cloud| cloud.name == name).cloned();
            let names = self.clouds.iter().map(|cloud| cloud.name.as_str());
            found.ok_or_else(|| format!("there is no cloud `{name}`; {}", suggest(name, names)))
        };
        let (from, to) = (find(from)?, find(to)?);
        if to.endpoint.is_none() {
            return Err(format!(
                "the cloud {} has no `endpoint`, so it is not a store",
                to.name
            ));
        }
        let mut routes = std::mem::take(&mut self.routes);
        routes.retain(|route| (route.from.index, route.to.index) == (from.index, to.index));
        let name = match (
            bucket,
            routes.iter().find(|route| route.bucket.has_wildcard()),
        ) {
            (Some(bucket), _) => bucket.to_owned(),
            (None, Some(route)) => route.bucket.fill(random).into_owned(),
            (None, None) => random.to_owned(),
        };
        let serving = routes
            .iter()
            .position(|route| route.bucket.capture(&name).is_some());
        let route = match (serving, routes.into_iter().nth(serving.unwrap_or(0))) {
            (Some(_), Some(route)) => route,
            (None, Some(route)) => Route {
                bucket: Pattern::any(),
                rename: None,
                ..route
            },
            (_, None) => Route::between(from, to),
        };

        self.router = Router::new(&self.clouds);
        let route = Route {
            index: 0,
            fallback: None,
            moving_from: None,
            ..route
        };
        self.router.insert(&route);
        self.routes = vec![route];
        Ok(name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnLoss {
    Refuse,
    Narrow,
}

#[derive(Debug)]
pub(super) struct Router {
    by_cloud: Vec<PatternIndex>,
    all: PatternIndex,
}

impl Router {
    fn new(clouds: &[Arc<Cloud>]) -> Self {
        Self {
            by_cloud: clouds.iter().map(|_| PatternIndex::default()).collect(),
            all: PatternIndex::default(),
        }
    }

    fn insert(&mut self, route: &Route) {
        self.by_cloud[route.from.index].insert(&route.bucket, route.index);
        self.all.insert(&route.bucket, route.index);
    }

    pub(super) fn find(&self, from: Option<&Cloud>, bucket: &str) -> Option<usize> {
        match from {
            Some(cloud) => self.by_cloud.get(cloud.index)?.first_match(bucket),
            None => self.all.first_match(bucket),
        }
    }
}

pub(super) fn read_all(
    root: &Table<'_>,
    clouds: &[Arc<Cloud>],
) -> Result<(Vec<Route>, Router), ConfigError> {
    let mut routes = Vec::<Route>::new();
    let mut router = Router::new(clouds);
    for value in root.list("routes") {
        let table = value.table(KEYS)?;
        let route = Route::read(routes.len(), &table, clouds)?;
        if let Some(old) = table.get("moving_from")
            && root.get("coordination").is_none()
        {
            return Err(old.must("go with [coordination], where all processes share the phase"));
        }
        // Only a `*` matches a `*`, so whatever matches the pattern's text matches all its buckets.
        if let Some(earlier) = router.find(Some(&route.from), &route.bucket.to_string()) {
            return Err(value.error(format!(
                "this route is never used, because the earlier route `{}` takes all its buckets; \
                 put the narrower route first",
                routes[earlier].label
            )));
        }
        router.insert(&route);
        routes.push(route);
    }
    Ok((routes, router))
}

fn label(from: &Cloud, bucket: &Pattern, to: &Cloud) -> String {
    format!("{}/{bucket} -> {}", from.name, to.name)
}

fn read_store(value: Value<'_>, clouds: &[Arc<Cloud>]) -> Result<Arc<Cloud>, ConfigError> {
    let cloud = cloud::find(clouds, value.text()?, value)?;
    match cloud.endpoint {
        Some(_) => Ok(cloud.clone()),
        None => Err(value.must(format!(
            "name a cloud that the gateway can call; add `endpoint` to [clouds.{}]",
            cloud.name
        ))),
    }
}

fn read_pattern(value: Value<'_>) -> Result<Pattern, ConfigError> {
    Pattern::parse(value.text()?).map_err(|requirement| value.must(requirement))
}

fn read_rename(value: Value<'_>, bucket: &Pattern) -> Result<Pattern, ConfigError> {
    let rename = read_pattern(value)?;
    match (bucket.has_wildcard(), rename.has_wildcard()) {
        (true, false) => Err(value.must(
            "hold a `*`, or every bucket that matches would become the same one; \
             to rename one bucket, name it in `bucket`",
        )),
        (false, true) => Err(value.must("hold no `*`, since `bucket` has none")),
        _ => Ok(rename),
    }
}

const KEYS: &[&str] = &[
    "from",
    "to",
    "bucket",
    "rename",
    "on_loss",
    "map_signed_in_users",
    "fallback",
    "moving_from",
    "stage_all_parts",
];
