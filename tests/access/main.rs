//! The gateway's central promise, tested from outside: whatever calls an application makes, the
//! target store never gives access that the application's own vendor would not have given.
//!
//! *Home* is a model of the caller's own vendor, which gets every call that the gateway accepts.
//! Nothing here shares code with the gateway. The stores in `store/` are written from the vendors'
//! documentation, and the gateway is the built binary. Start reading at `referee.rs`.
//!
//! There is one test for each caller and target. For a longer run, or another one:
//!
//! ```text
//! ACLBRIDGE_ACCESS_SCRIPTS=300 ACLBRIDGE_ACCESS_SEED=7 cargo test --test access [cos::to_obs]
//! ```

#![cfg(test)]

mod access;
mod calls;
mod corners;
mod doubt;
mod everyday;
mod existing;
mod generate;
mod necessity;
mod player;
mod read_back;
mod recovery;
mod referee;
mod rig;
mod route;
mod store;
mod synthetic_ids;
mod vendor;
mod wire;

use std::cell::{Cell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};

use crate::player::{play, play_with_denied_calls};
use crate::referee::Ruling;
use crate::rig::Rig;
use crate::route::{EnforceWith, Pair, Route};
use crate::store::Flavor;
use crate::vendor::Vendor;

/// For each of a pair's four routes.
const DEFAULT_SCRIPTS: u32 = 6;

/// The least share of generated calls that must be accepted as exact, in percent.
const FAIR_SHARE: usize = 40;

macro_rules! callers {
    ($($module:ident: $caller:ident),*) => {$(
        mod $module {
            use super::*;

            targets! { $caller,
                to_cos: Cos, Plain, Acl;
                to_obs: Obs, Plain, Acl;
                to_ks3: Ks3, Plain, Acl;
                to_jd: Jd, Plain, Acl;
                to_oss: Oss, Plain, Acl;
                to_s3_by_acl: S3, Plain, Acl;
                to_s3_by_acl_and_policy: S3, Plain, AclAndPolicy;
                to_s3_by_policy: S3, AclsOff, Policy;
                to_ceph_by_acl_and_policy: S3, Ceph, AclAndPolicy;
                to_ceph_by_policy: S3, Ceph, Policy;
            }
        }
    )*};
}

macro_rules! targets {
    ($caller:ident, $($test:ident: $target:ident, $flavor:ident, $enforce_with:ident;)*) => {$(
        #[test]
        fn $test() {
            access_never_widens_and_exact_means_equal(Pair {
                caller: Vendor::$caller,
                target: Vendor::$target,
                flavor: Flavor::$flavor,
                enforce_with: EnforceWith::$enforce_with,
            });
        }
    )*};
}

callers!(cos: Cos, obs: Obs, ks3: Ks3, jd: Jd, s3: S3, oss: Oss);

fn access_never_widens_and_exact_means_equal(pair: Pair) {
    let rig = RefCell::new(Rig::start(pair));
    let mut findings = Vec::new();

    let defaults = Route::with_defaults(pair);
    match play(&mut rig.borrow_mut(), defaults, &everyday::script(pair)) {
        Ok(tally) => {
            let calls = tally.others.iter();
            findings.extend(calls.map(|call| format!("everyday call not exact: {call}")));
        }
        Err(finding) => findings.push(finding),
    }

    let (exact, total) = (Cell::new(0), Cell::new(0));
    for route in pair.routes() {
        if !route.map_signed_in_users {
            let scripts = corners::scripts(pair.caller).into_iter();
            findings.extend(scripts.filter_map(|it| play(&mut rig.borrow_mut(), route, &it).err()));
        }
        findings.extend(search(
            DEFAULT_SCRIPTS,
            route,
            generate::script(pair),
            |script| {
                let tally = play(&mut rig.borrow_mut(), route, &script)?;
                exact.set(exact.get() + tally.exact);
                total.set(total.get() + tally.exact + tally.others.len());
                Ok(())
            },
        ));
        if pair.enforce_with != EnforceWith::Policy {
            findings.extend(search(
                DEFAULT_SCRIPTS,
                route,
                generate::existing(pair.target),
                |bucket| existing::read_back(&mut rig.borrow_mut(), route, &bucket),
            ));
        }
    }
    findings.extend(search(2, defaults, generate::script(pair), |mut script| {
        script.iter_mut().for_each(|step| step.fault = None);
        play_with_denied_calls(&mut rig.borrow_mut(), defaults, &script)
    }));
    assert!(findings.is_empty(), "\n{}\n", findings.join("\n\n"));

    let (exact, total) = (exact.get(), total.get());
    println!("{exact} of {total} generated calls were exact");
    assert!(exact * 100 >= total * FAIR_SHARE, "too few calls are exact");
}

/// Returns the finding of the smallest value that breaks `property`.
fn search<S: Strategy>(
    scripts: u32,
    route: Route,
    values: S,
    property: impl Fn(S::Value) -> Ruling,
) -> Option<String> {
    let result = runner(scripts, route).run(&values, |value| {
        property(value).map_err(TestCaseError::fail)
    });
    let (TestError::Fail(finding, _) | TestError::Abort(finding)) = result.err()?;
    let (on_loss, mapped) = (route.on_loss(), route.map_signed_in_users);
    Some(format!(
        "{finding}\n(on_loss = {on_loss:?}, map_signed_in_users = {mapped})"
    ))
}

fn runner(scripts: u32, route: Route) -> TestRunner {
    let setting = |name| Some(std::env::var(name).ok()?.parse::<u32>().expect(name));
    let mut seed = DefaultHasher::new();
    (format!("{route:?}"), setting("ACLBRIDGE_ACCESS_SEED")).hash(&mut seed);
    TestRunner::new(Config {
        cases: setting("ACLBRIDGE_ACCESS_SCRIPTS").unwrap_or(scripts),
        rng_seed: RngSeed::Fixed(seed.finish()),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    })
}
