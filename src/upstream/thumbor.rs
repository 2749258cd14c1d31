//! Calls thumbor. Its URLs hold a way to read the original, so no error here shows one, and
//! nothing of thumbor's own errors is passed on.

use bytes::Bytes;
use http::header::HOST;
use http::{Request, Response, StatusCode};
use tokio::time::timeout;

use super::client::Outbound;
use super::dial::timed_out;
use super::layers::Call;
use super::upload::Upload;
use super::{Client, buffer, layers};
use crate::body::Body;
use crate::config::{Endpoint, Images};
use crate::error::Error;
use crate::image::signed_path;
use crate::reserved::PROBE_PREFIX;
use crate::wire::percent;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thumbor<'a> {
    pub(crate) client: &'a Client,
    pub(crate) images: &'a Images,
}

impl Thumbor<'_> {
    /// `None` if thumbor cannot decode the original. The short life of the `source` URL starts when
    /// it is this call's turn.
    pub(crate) async fn process(
        &self,
        operation: &str,
        source: impl Future<Output = Result<String, Error>>,
    ) -> Result<Option<Bytes>, Error> {
        let full = || Error::overloaded("too many requests wait for thumbor (images.concurrency)");
        let _place = self.images.queue.try_acquire().map_err(|_| full())?;
        self.in_time(async {
            let _call = self.images.calls.acquire().await.map_err(|_| full())?;
            let source = source.await?;
            let reply = self.get_signed(operation, &source).await?;
            match reply.status() {
                StatusCode::OK => Ok(Some(reply.into_body())),
                // thumbor gives this answer for a wrong key too.
                StatusCode::BAD_REQUEST => self.check_key(&source).await.map(|()| None),
                status => Err(failure(status)),
            }
        })
        .await
    }

    /// Fails unless thumbor takes the key, and reaches the store that `url` is at. It asks for an
    /// object that is not there.
    pub(crate) async fn check_key(&self, url: &str) -> Result<(), Error> {
        let source = absent_object(url);
        let reply = self.in_time(self.get_signed("1x1", &source)).await?;
        match reply.status() {
            StatusCode::NOT_FOUND => Ok(()),
            StatusCode::BAD_REQUEST => Err(Error::bad_gateway(
                "thumbor refuses the gateway's URLs: its SECURITY_KEY is not images.key, or its \
                 ALLOWED_SOURCES lacks the store",
            )),
            status => Err(failure(status)),
        }
    }

    /// Whether thumbor goes to the store that `url` is at for a URL that is not signed.
    pub(crate) async fn takes_unsigned_urls(&self, url: &str) -> bool {
        let path = format!("/unsafe/1x1/{}", percent::encode(&absent_object(url)));
        let reply = self.in_time(self.get(&path)).await;
        reply.is_ok_and(|reply| reply.status() == StatusCode::NOT_FOUND)
    }

    async fn get(&self, path: &str) -> Result<Response<Bytes>, Error> {
        let get = Get {
            endpoint: &self.images.thumbor,
            path,
            upload: Upload::new(Body::default()),
        };
        let exchange = async { buffer(layers::send(self.client, &get).await?, MAX_RESULT).await };
        // The client calls every server a store.
        exchange.await.map_err(|mut error| {
            error.message = error.message.replace("the store", "thumbor");
            error
        })
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let limit = self.images.timeout;
        let late = |_| {
            timed_out(format!(
                "thumbor did not answer within {limit:?} (images.timeout)"
            ))
        };
        timeout(limit, work).await.map_err(late)?
    }

    async fn get_signed(&self, operation: &str, source: &str) -> Result<Response<Bytes>, Error> {
        let path = signed_path(&self.images.key, operation, source);
        self.get(&path).await
    }
}

struct Get<'a> {
    endpoint: &'a Endpoint,
    path: &'a str,
    upload: Upload,
}

impl Call for Get<'_> {
    fn outbound(&self) -> Result<Outbound<'_>, Error> {
        let request = Request::get(self.path).header(HOST, self.endpoint.authority.as_str());
        let too_long = |_| Error::internal("thumbor's URL is too long");
        let (head, ()) = request.body(()).map_err(too_long)?.into_parts();
        Ok(Outbound {
            method: head.method,
            uri: head.uri,
            headers: head.headers,
            endpoint: Some(self.endpoint),
            tls_name: None,
        })
    }

    fn upload(&self) -> &Upload {
        &self.upload
    }

    fn is_repeatable(&self) -> bool {
        true
    }
}

/// The URL of an object that is not there, on the store that `url` is at.
fn absent_object(url: &str) -> String {
    let origin = Vec::from_iter(url.splitn(4, '/').take(3)).join("/");
    format!("{origin}/{PROBE_PREFIX}thumbor")
}

fn failure(status: StatusCode) -> Error {
    Error::bad_gateway(match status {
        StatusCode::NOT_FOUND | StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT => {
            format!("thumbor could not read the original from the store: it answered {status}")
        }
        _ => format!("thumbor answered {status}"),
    })
}

const MAX_RESULT: usize = 64 << 20;
