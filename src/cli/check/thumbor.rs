//! `check --probe` on thumbor: its key, its way to each store, and the settings that do harm.

use std::io;
use std::net::Ipv4Addr;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::config::{Cloud, Config, Route};
use crate::error::Error;
use crate::image::{Header, Size};
use crate::upstream::Thumbor;

/// What was found to be right or wrong.
pub(super) async fn probe(config: &Config, thumbor: Thumbor<'_>) -> Vec<Result<String, String>> {
    let is_called = |cloud: &&Cloud| {
        let mut stores = config.routes.iter().flat_map(Route::stores);
        stores.any(|store| store.index == cloud.index)
    };
    let mut found = Vec::new();
    let mut last_url = None;
    for cloud in config.clouds.iter().map(AsRef::as_ref).filter(is_called) {
        let Some(endpoint) = &cloud.endpoint else {
            continue;
        };
        let (name, url) = (
            &cloud.name,
            format!("{}://{}", endpoint.scheme(), endpoint.authority),
        );
        found.push(match thumbor.check_key(&url).await {
            Ok(()) => Ok(format!("it takes the key, and reaches {name}")),
            Err(error) => Err(format!("for {name}: {}", error.message)),
        });
        last_url = Some(url);
    }
    if let Some(url) = last_url
        && thumbor.takes_unsigned_urls(&url).await
    {
        found.push(Err(UNSAFE.to_owned()));
    }
    if let Ok(Some(Size { width: 1, .. })) = process_sample(thumbor).await {
        found.push(Err(TURNS.to_owned()));
    }
    found
}

/// The size that thumbor gives to [`SAMPLE`]. The probe writes to no store, so it serves the
/// sample itself, and only a thumbor on the same machine can be asked.
async fn process_sample(thumbor: Thumbor<'_>) -> Result<Option<Size>, Error> {
    if !matches!(thumbor.images.thumbor.host(), "127.0.0.1" | "localhost") {
        return Ok(None);
    }
    let failed = |error: io::Error| Error::internal(error.to_string());
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
        .await
        .map_err(failed)?;
    let source = format!(
        "http://{}/sample.png",
        listener.local_addr().map_err(failed)?
    );
    let serve = async {
        let (mut stream, _) = listener.accept().await?;
        let _request = stream.read(&mut [0; 4096]).await?;
        let image = BASE64_STANDARD.decode(SAMPLE).map_err(io::Error::other)?;
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", image.len());
        stream
            .write_all(&[head.as_bytes(), &image].concat())
            .await?;
        std::future::pending().await
    };
    tokio::select! {
        result = thumbor.process("0x0", async { Ok(source) }) => {
            Ok(result?.and_then(|image| Some(Header::read(&image, true)?.size)))
        }
        error = serve => Result::<_, io::Error>::map_err(error, failed),
    }
}

/// A PNG of 2 by 1 pixels, whose EXIF data turns it by a quarter.
const SAMPLE: &str = "iVBORw0KGgoAAAANSUhEUgAAAAIAAAABCAAAAADRSSBWAAAAGmVYSWZNTQAqAAAACAABARIAAw\
                      AAAAEABgAAAAAAANZnS2kAAAALSURBVHicY2BgAAAAAwABuK06YwAAAABJRU5ErkJggg==";
const UNSAFE: &str = "it takes unsigned URLs, so whoever reaches it can make it fetch any address; \
                      set ALLOW_UNSAFE_URL = False";
const TURNS: &str = "it turns images upright by itself, so they would be turned twice; set \
                     RESPECT_ORIENTATION = False";
