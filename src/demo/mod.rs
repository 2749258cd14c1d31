//! What `aclbridge demo` runs: the real gateway in front of a small store, both on loopback, and
//! clients that sign as each vendor's SDK would.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use http::{HeaderValue, StatusCode};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use crate::config::Config;
use crate::error::{Code, Error};
use crate::server::Server;
use crate::store::{Bucket, Resource};
use crate::upstream::{Client, Store};

mod buckets;
mod script;
mod store;

pub(crate) use script::{Attempt, Request, SCENES, SETUP, Scene, snippet};
pub(crate) use store::Received;

pub(crate) struct Demo {
    /// Where the gateway listens.
    pub(crate) address: SocketAddr,
    /// The writes that reach the store. What nobody takes in time is dropped.
    pub(crate) received: mpsc::Receiver<Received>,
    /// The gateway's config, but with the gateway as the endpoint of each vendor's cloud.
    clients: Config,
    client: Client,
    _server: Server,
}

impl Demo {
    /// The store runs on the current runtime, and the gateway on threads of its own.
    pub(crate) async fn start() -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let store = listener.local_addr()?;
        let start = |port| Server::start(config(store, port, store)?);
        let server = start(USUAL_PORT).or_else(|_| start(0))?;
        let address = server.addresses()[0];

        let (sender, received) = mpsc::channel(MAX_UNREAD);
        tokio::spawn(store::serve(listener, config(store, 0, address)?, sender));
        Ok(Self {
            address,
            received,
            clients: config(store, 0, address)?,
            client: Client::default(),
            _server: server,
        })
    }

    /// Sends a request to the gateway, signed with the owner's key in the request's dialect.
    pub(crate) async fn send(&self, request: &Request) -> Result<StatusCode, Error> {
        let gateway = self.store(request.cloud, Some(script::OWNER))?;
        let mut call = Bucket::new(&self.clients, gateway, request.bucket())
            .put_call(Resource::current(request.key));
        if request.sets_acl {
            call = call.parameter("acl", "");
        }
        if let Some((name, value)) = request.header {
            call.headers.insert(name, HeaderValue::from_static(value));
        }
        if !request.body.is_empty() {
            let media = if request.sets_acl {
                "application/xml"
            } else {
                "text/plain"
            };
            call = call.document(media, request.body.to_owned());
        }
        Ok(gateway.fetch(call).await?.status())
    }

    /// Whether the store itself, with no gateway in between, lets an attempt through.
    pub(crate) async fn is_allowed(&self, attempt: &Attempt) -> Result<bool, Error> {
        let store = self.store(STORE, attempt.account)?;
        let mut call = Bucket::new(&self.clients, store, script::BUCKET)
            .get_call(Resource::current(attempt.key));
        if attempt.reads_acl {
            call = call.parameter("acl", "");
        }
        match store.fetch(call).await {
            Ok(_) => Ok(true),
            Err(error) if error.is(Code::AccessDenied) => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn store(&self, cloud: &str, account: Option<&str>) -> Result<Store<'_>, Error> {
        let cloud = self.clients.cloud(cloud);
        let cloud = cloud.ok_or_else(|| Error::internal("the demo has no such cloud"))?;
        let account = account.and_then(|name| self.clients.account(name));
        Ok(Store {
            client: &self.client,
            cloud,
            credentials: account.and_then(|it| it.identity(cloud)?.credentials.first()),
        })
    }
}

/// Only the clients dial `gateway`, so the gateway's own copy can be made before that is known.
fn config(store: SocketAddr, listen: u16, gateway: SocketAddr) -> io::Result<Config> {
    let text = include_str!("demo.toml")
        .replace("LISTEN-PORT", &listen.to_string())
        .replace("STORE-ADDRESS", &store.to_string())
        .replace("GATEWAY-ADDRESS", &gateway.to_string());
    Config::parse(&text, Path::new("demo.toml")).map_err(io::Error::other)
}

const STORE: &str = "store";
const USUAL_PORT: u16 = 8080;
const MAX_UNREAD: usize = 256;
