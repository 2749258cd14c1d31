//! What is under test: a caller's vendor, a kind of target, and the settings of the route.

use crate::store::policy::principal;
use crate::store::{Flavor, Store};
use crate::vendor::{Cloud, Party, Side, Vendor};
use crate::wire::ENDPOINT;
use crate::wire::sign::SECRET;

/// The Host that callers use. It is never resolved.
pub(crate) const DOMAIN: &str = "store.home.test";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub(crate) caller: Vendor,
    pub(crate) target: Vendor,
    pub(crate) flavor: Flavor,
    pub(crate) enforce_with: EnforceWith,
}

impl Pair {
    pub(crate) fn home(self) -> Cloud {
        Cloud {
            vendor: self.caller,
            side: Side::Home,
        }
    }

    pub(crate) fn target(self) -> Cloud {
        Cloud {
            vendor: self.target,
            side: Side::Target,
        }
    }

    pub(crate) fn routes(self) -> [Route; 4] {
        [(false, false), (true, false), (false, true), (true, true)].map(
            |(narrow, map_signed_in_users)| Route {
                pair: self,
                narrow,
                map_signed_in_users,
            },
        )
    }

    /// The gateway's config, for a store that listens on `port`.
    pub(crate) fn config(self, port: u16) -> String {
        let dialect = |vendor: Vendor| format!("{vendor:?}").to_lowercase();
        let mut config = format!(
            r#"listen = "127.0.0.1:0"
            [clouds.home]
            dialect = "{}"
            domains = ["{DOMAIN}"]
            [clouds.target]
            dialect = "{}"
            endpoint = "http://{ENDPOINT}:{port}"
            addressing = "{}"
            region = "somewhere"
            enforce_with = "{}"
            "#,
            dialect(self.caller),
            dialect(self.target),
            match self.flavor {
                Flavor::Ceph => "path",
                _ => "virtual-host",
            },
            ["acl", "acl-and-policy", "policy"][self.enforce_with as usize],
        );
        for party in Party::MAPPED {
            for (name, cloud) in [("home", self.home()), ("target", self.target())] {
                let (id, key) = (cloud.id(party), cloud.access_key(party));
                config += &format!(
                    r#"[accounts.{party:?}.{name}]
                    id = "{id}"
                    access_key = "{key}"
                    secret_key = "{SECRET}"
                    "#
                );
            }
            if self.enforce_with != EnforceWith::Acl {
                config += &format!("principal = \"{}\"\n", principal(party));
            }
        }
        for route in self.routes() {
            config += &format!(
                r#"[[routes]]
                from = "home"
                to = "target"
                bucket = "{}"
                rename = "{}"
                on_loss = "{}"
                map_signed_in_users = {}
                "#,
                route.bucket(Side::Home),
                route.bucket(Side::Target),
                route.on_loss(),
                route.map_signed_in_users,
            );
        }
        config
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EnforceWith {
    Acl,
    AclAndPolicy,
    Policy,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    pub(crate) pair: Pair,
    pub(crate) narrow: bool,
    pub(crate) map_signed_in_users: bool,
}

impl Route {
    pub(crate) fn with_defaults(pair: Pair) -> Self {
        pair.routes()[0]
    }

    pub(crate) fn on_loss(self) -> &'static str {
        if self.narrow { "narrow" } else { "refuse" }
    }

    pub(crate) fn home_store(self) -> Store {
        self.empty_store(self.pair.home(), Flavor::Plain)
    }

    pub(crate) fn target_store(self) -> Store {
        self.empty_store(self.pair.target(), self.pair.flavor)
    }

    fn empty_store(self, cloud: Cloud, flavor: Flavor) -> Store {
        Store {
            cloud,
            flavor,
            write_is_one_capability: [self.pair.caller, self.pair.target] != [Vendor::Oss; 2],
            ruled_by_policy: cloud.side == Side::Target
                && self.pair.enforce_with == EnforceWith::Policy,
            bucket_name: self.bucket(cloud.side),
            bucket: None,
        }
    }

    /// Each route has a bucket of its own, with a name that every vendor takes.
    fn bucket(self, side: Side) -> String {
        let (on_loss, mapped) = (self.on_loss(), self.map_signed_in_users);
        format!("{side:?}-{on_loss}-{mapped}-1250000000").to_lowercase()
    }
}
