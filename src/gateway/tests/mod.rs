//! The whole path of a request, in front of a store that records its calls and answers by script.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;

use super::{Shared, handle};
use crate::body::Body;
use crate::config::Config;
use crate::dialect;
use crate::signature::{self, Target};
use crate::telemetry::RequestId;
use crate::upstream::Client;
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

mod safety;
mod table;
mod translation;

/// A gateway from every dialect to one store, where bucket `b` is called `stored-b`. Buckets named
/// `far` are routed to another cloud.
struct Rig {
    config: Arc<Config>,
    store: Arc<Mutex<Script>>,
}

#[derive(Default)]
struct Script {
    calls: Vec<Request<Bytes>>,
    replies: VecDeque<Response<Full<Bytes>>>,
}

impl Rig {
    async fn to(dialect: &str) -> Self {
        Self::with(dialect, "").await
    }

    async fn with(dialect: &str, store_settings: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let store = Arc::<Mutex<Script>>::default();
        tokio::spawn(play(listener, store.clone()));

        let mut text = "listen = '127.0.0.1:0'\n".to_owned();
        let mut keys = [String::new(), String::new()];
        let mut add = |cloud: &str, id: &str| {
            for (keys, account) in keys.iter_mut().zip(["1", "2"]) {
                *keys += &format!(
                    "{cloud} = {{ id = '{id}{account}', access_key = '{cloud}{account}', \
                     secret_key = 'secret' }}\n"
                );
            }
        };
        for cloud in ["store", "far"] {
            text += &format!(
                "[clouds.{cloud}]\ndialect = '{dialect}'\nendpoint = 'http://{address}'\n\
                 region = 'there'\naddressing = 'path'\n{store_settings}\n"
            );
            add(cloud, "90");
        }
        for name in dialect::ALL.iter().map(|dialect| dialect.name) {
            text += &format!(
                "[clouds.{name}]\ndialect = '{name}'\ndomains = ['{name}.test']\nregion = 'here'\n\
                 [[routes]]\nfrom = '{name}'\nto = 'far'\nbucket = 'far'\n\
                 [[routes]]\nfrom = '{name}'\nto = 'store'\nrename = 'stored-*'\n"
            );
            add(name, "10");
        }
        text += &format!(
            "[accounts.first]\n{}[accounts.second]\n{}",
            keys[0], keys[1]
        );
        let config = Arc::new(Config::parse(&text, Path::new("test.toml")).unwrap());
        Self { config, store }
    }

    /// Scripts the store's next reply. Without one it answers an empty 200.
    fn reply(&self, status: u16, headers: &[(&str, &str)], body: &str) {
        let mut reply = Response::builder().status(status);
        for (name, value) in headers {
            reply = reply.header(*name, *value);
        }
        let reply = reply.body(Full::from(body.to_owned())).unwrap();
        self.store.lock().unwrap().replies.push_back(reply);
    }

    /// The calls that reached the store whole since the last look.
    fn calls(&self) -> Vec<Request<Bytes>> {
        std::mem::take(&mut self.store.lock().unwrap().calls)
    }

    fn only_call(&self) -> Request<Bytes> {
        let [call] = self.calls().try_into().unwrap();
        call
    }

    /// An unsigned request such as `PUT /key?acl` for bucket `b` of a cloud.
    fn ask(&self, cloud: &'static str, line: &str) -> Ask<'_> {
        let (method, target) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(target);
        let ask = Ask {
            rig: self,
            cloud,
            request: request.body(Body::default()).unwrap(),
        };
        ask.header("host", &format!("b.{cloud}.test")).body("")
    }
}

struct Ask<'a> {
    rig: &'a Rig,
    cloud: &'static str,
    request: Request<Body>,
}

impl Ask<'_> {
    fn header(mut self, name: &str, value: &str) -> Self {
        let name = HeaderName::try_from(name).unwrap();
        let value = HeaderValue::try_from(value).unwrap();
        self.request.headers_mut().insert(name, value);
        self
    }

    fn body(mut self, text: &str) -> Self {
        *self.request.body_mut() = text.to_owned().into();
        self.header("content-length", &text.len().to_string())
    }

    fn target(mut self, target: &str) -> Self {
        *self.request.uri_mut() = target.parse().unwrap();
        self
    }

    fn signed(self) -> Self {
        self.signed_as("first", SystemTime::now())
    }

    /// What is changed after this goes out unsigned.
    fn signed_as(mut self, account: &str, now: SystemTime) -> Self {
        let config = &self.rig.config;
        let cloud = config.cloud(self.cloud).unwrap();
        let identity = config.account(account).unwrap().identity(cloud).unwrap();
        let (method, uri) = (self.request.method().clone(), self.request.uri().clone());
        let raw_query = uri.query().unwrap_or_default();
        let target = Target {
            method: &method,
            path: uri.path(),
            raw_query,
            query: &Query::parse(raw_query).unwrap(),
            bucket: Some("b"),
            key: &percent::decode(&uri.path()[1..]).unwrap(),
            virtual_host: true,
        };
        let (scheme, keys) = (cloud.dialect.signs_with, &identity.credentials[0]);
        signature::sign(
            scheme,
            &target,
            self.request.headers_mut(),
            keys,
            "here",
            now,
        )
        .unwrap();
        self
    }

    async fn send(self) -> Response<Bytes> {
        let shared = Shared {
            config: &self.rig.config,
            client: &Client::default(),
            request_id: RequestId::new(),
            peer: Default::default(),
        };
        let (mut head, mut body) = self.request.into_parts();
        let (head, body) = handle(&shared, &mut head, &mut body).await.0.into_parts();
        Response::from_parts(head, body.collect().await.unwrap().to_bytes())
    }

    /// Checks the error's code, that its message names `cause`, and that the store saw nothing.
    async fn expect_refusal(self, code: &str, cause: &str) {
        let rig = self.rig;
        let reply = self.send().await;
        assert!(reply.status().is_client_error(), "{reply:?}");
        let error = document(&reply);
        assert_eq!(error.value("Code"), Some(code), "{reply:?}");
        assert!(error.value("Message").unwrap().contains(cause), "{reply:?}");
        assert!(rig.calls().is_empty());
    }
}

fn document(reply: &Response<Bytes>) -> Element {
    Element::parse(reply.body()).unwrap()
}

async fn play(listener: TcpListener, script: Arc<Mutex<Script>>) {
    while let Ok((socket, _)) = listener.accept().await {
        let script = script.clone();
        let service = service_fn(move |request: Request<Incoming>| {
            let script = script.clone();
            async move {
                let (head, body) = request.into_parts();
                let body = body.collect().await?.to_bytes();
                let mut script = script.lock().unwrap();
                script.calls.push(Request::from_parts(head, body));
                Ok::<_, hyper::Error>(script.replies.pop_front().unwrap_or_default())
            }
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}
