//! Calls thumbor. Its URLs hold a way to read the original, so no error here shows one, and
//! nothing of thumbor's own errors is passed on.

use bytes::Bytes;
use http::header::HOST;
use http::{Request, Response, StatusCode};
use tokio::time::timeout;

use super::client::Outbound;
use super::dial::timed_out;
use super::upload::Upload;
use super::{Client, buffer, layers};
use crate::body::Body;
use crate::config::Images;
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
        let endpoint = &self.images.thumbor;
        let request = Request::get(path)
            .header(HOST, endpoint.authority.as_str())
            .body(Upload::new(Body::default()));
        let outbound = Box::new(Outbound {
            request: request.map_err(|_| Error::internal("thumbor's URL is too long"))?,
            endpoint: Some(endpoint),
            tls_name: None,
            is_repeatable: true,
            is_retry: false,
        });
        let exchange = async {
            let reply = layers::send(self.client, outbound).await;
            buffer(reply.map_err(|failure| failure.error)?, MAX_RESULT).await
        };
        // The client calls every server a store.
        exchange.await.map_err(|error| Error {
            message: error.message.replace("the store", "thumbor"),
            ..error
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
