//! Limited keys and bucket rules, in front of a store that only notes who it is called as.

use std::mem;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use bytes::Bytes;
use http::{Request, Response};
use serde_json::{Value, json};

use self::Outcome::*;
use crate::body::Body;
use crate::config::{Config, Peer};
use crate::gateway::{Shared, handle};
use crate::signature::token::Claims;
use crate::signature::{self, Credentials, Target};
use crate::telemetry::RequestId;
use crate::upstream::{Client, OfflineStore};
use crate::wire::{Query, percent};

mod property;
mod rules;
mod shapes;

const BUCKET: &str = "b-125";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Outcome {
    Signed,
    Unsigned,
    /// With a 4xx error, and before any call to the store.
    Refused,
}

struct Rig {
    config: Arc<Config>,
    store: Arc<Store>,
    peer: Peer,
}

impl Rig {
    /// The cloud `c` has the accounts `main` and `alt`, whose access keys are their names.
    fn new(dialect: &str, tables: &str) -> Self {
        let text = format!(
            "temporary_keys.secret = '{secret}'
             clouds.c = {{ dialect = '{dialect}', domains = ['c.test'] }}
             clouds.store = {{ dialect = 's3', profile = 'aws', region = 'r', endpoint = 'http://127.0.0.1:1' }}
             routes = [{{ from = 'c', to = 'store' }}]
             [accounts.main]
             c = {{ id = '100', access_key = 'main', secret_key = 'secret' }}
             store = {{ id = '1', access_key = 'stored-main', secret_key = 'secret' }}
             [accounts.alt]
             c = {{ id = '200', access_key = 'alt', secret_key = 'secret' }}
             store = {{ id = '2', access_key = 'stored-alt', secret_key = 'secret' }}
             {tables}",
            secret = "s".repeat(32)
        );
        Self {
            config: Arc::new(Config::parse(&text, Path::new("test.toml")).unwrap()),
            store: Arc::default(),
            peer: Peer {
                address: "192.0.2.7".parse().ok(),
                is_secure: false,
            },
        }
    }

    fn with_bucket_policy(dialect: &str, statements: Value) -> Self {
        Self::new(dialect, &bucket(statements))
    }

    /// Temporary keys that the access key `issuer` has asked for.
    fn session(&self, issuer: &str, role: Option<&str>, statements: Option<Value>) -> Credentials {
        let claims = Claims {
            cloud: "c".to_owned(),
            issuer: issuer.to_owned(),
            fingerprint: self.config.key_holder(issuer, None).unwrap().fingerprint(),
            role: role.map(str::to_owned),
            name: "app".to_owned(),
            expires: u64::MAX,
            policy: statements.map(document),
        };
        let key = self
            .config
            .temporary_keys
            .as_ref()
            .unwrap()
            .issue("T", &claims)
            .unwrap();
        Credentials::new(
            key.access_key,
            key.secret_key.into(),
            Some(key.token.into()),
        )
    }

    /// Each request is a line such as `PUT /key?acl`, and then header lines.
    #[track_caller]
    fn expect(&self, keys: Option<&Credentials>, cases: &[(&str, Outcome)]) {
        for (request, outcome) in cases {
            assert_eq!(self.ask(keys, request, "").0, *outcome, "{request}");
        }
    }

    /// Returns the outcome, and the bodies that the store got.
    fn ask(&self, keys: Option<&Credentials>, text: &str, body: &str) -> (Outcome, String) {
        let mut lines = text.lines();
        let (method, target) = lines.next().unwrap().split_once(' ').unwrap();
        let mut request = Request::builder().method(method).uri(target);
        for (name, value) in lines.map(|line| line.split_once(": ").unwrap()) {
            request = request.header(name, value);
        }
        let (mut head, ()) = request.body(()).unwrap().into_parts();
        let host = format!("{BUCKET}.c.test").parse().unwrap();
        head.headers.entry("host").or_insert(host);
        head.headers.insert("content-length", body.len().into());
        if let Some(keys) = keys {
            let (host, raw_query) = (
                head.headers["host"].clone(),
                head.uri.query().unwrap_or_default(),
            );
            let target = Target {
                method: &head.method,
                path: head.uri.path(),
                raw_query,
                query: &Query::parse(raw_query).unwrap(),
                bucket: host.to_str().unwrap().strip_suffix(".c.test"),
                key: &percent::decode(&head.uri.path()[1..]).unwrap(),
                virtual_host: true,
            };
            let scheme = self.config.cloud("c").unwrap().dialect.signs_with;
            signature::sign(
                scheme,
                &target,
                &mut head.headers,
                keys,
                "r",
                SystemTime::now(),
            )
            .unwrap();
        }

        let shared = Shared {
            config: &self.config,
            client: &Client::offline(self.store.clone()),
            request_id: RequestId::new(),
            peer: self.peer,
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build()
            .unwrap();
        let (reply, _) = runtime.block_on(handle(&shared, &mut head, &mut body.to_owned().into()));
        let calls = mem::take(&mut *self.store.0.lock().unwrap());
        let error = reply.extensions().get::<crate::error::Error>();
        assert!(
            error.is_none_or(|it| it.code != "SignatureDoesNotMatch"),
            "{text}"
        );
        let outcome = match &calls[..] {
            [] if reply.status().is_client_error() => Refused,
            [] => panic!("{text}: {reply:?}"),
            _ if calls
                .iter()
                .all(|it| it.headers().contains_key("authorization")) =>
            {
                Signed
            }
            _ => Unsigned,
        };
        (
            outcome,
            calls
                .iter()
                .map(|it| String::from_utf8_lossy(it.body()))
                .collect(),
        )
    }
}

#[derive(Debug, Default)]
struct Store(Mutex<Vec<Request<Bytes>>>);

impl OfflineStore for Store {
    fn answer(&self, request: Request<Bytes>) -> Response<Body> {
        self.0.lock().unwrap().push(request);
        Response::default()
    }
}

fn keys(access_key: &str) -> Credentials {
    Credentials::new(access_key.to_owned(), "secret".into(), None)
}

/// A user of `main`, whose name and access key are `reader`.
fn user(statements: Value) -> String {
    let keys = "access_key = 'reader'\nsecret_key = 'secret'";
    let policy = document(statements);
    format!(
        "[[users]]\naccount = 'main'\ncloud = 'c'\nname = 'reader'\n{keys}\npolicy = '{policy}'\n"
    )
}

fn role(statements: Value) -> String {
    let policy = document(statements);
    format!("[[roles]]\naccount = 'main'\ncloud = 'c'\nname = 'upload'\npolicy = '{policy}'\n")
}

fn bucket(statements: Value) -> String {
    let policy = document(statements);
    format!("[[buckets]]\ncloud = 'c'\nname = '{BUCKET}'\nowner = 'main'\npolicy = '{policy}'\n")
}

fn document(statements: Value) -> String {
    json!({ "Statement": statements }).to_string()
}

fn allow(action: impl Into<Value>, resource: impl Into<Value>) -> Value {
    json!({"Effect": "Allow", "Action": action.into(), "Resource": resource.into()})
}

fn deny(
    principal: impl Into<Value>,
    action: impl Into<Value>,
    resource: impl Into<Value>,
) -> Value {
    json!({
        "Effect": "Deny", "Principal": principal.into(),
        "Action": action.into(), "Resource": resource.into(),
    })
}

fn when(mut statement: Value, condition: Value) -> Value {
    statement["Condition"] = condition;
    statement
}
