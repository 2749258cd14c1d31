//! Just enough blocking HTTP/1.1 for both ends of the gateway, so that the test sees exactly
//! what is on the wire.

pub(crate) mod sign;
pub(crate) mod xml;

use std::io::BufRead;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// The target store's host. The gateway takes any name under `localhost` for loopback.
pub(crate) const ENDPOINT: &str = "target.localhost";

/// Names and values in wire order. Header names are in lower case.
pub(crate) type Pairs = Vec<(String, String)>;

/// A request to a store, with its address taken apart and decoded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub(crate) method: String,
    pub(crate) bucket: String,
    pub(crate) key: Option<String>,
    pub(crate) query: Pairs,
    pub(crate) headers: Pairs,
    pub(crate) body: String,
}

impl Request {
    /// The next request of a connection, or `None` once the peer is gone.
    pub(crate) fn read(stream: &mut impl BufRead) -> Option<Self> {
        let (line, headers) = read_head(stream)?;
        let mut words = line.split(' ');
        let (method, target) = (words.next()?, words.next()?);
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = path.strip_prefix('/')?;
        let (bucket, key) = match find(&headers, "host")?.split_once(&format!(".{ENDPOINT}")) {
            Some((bucket, _)) => (bucket, path),
            None => path.split_once('/').unwrap_or((path, "")),
        };
        Some(Self {
            method: method.to_owned(),
            bucket: bucket.to_owned(),
            key: (!key.is_empty()).then(|| decode(key)),
            query: decode_pairs(query),
            body: read_body(stream, &headers)?,
            headers,
        })
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        find(&self.headers, name)
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&str> {
        find(&self.query, name)
    }

    pub(crate) fn with_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub(crate) fn with_parameter(mut self, name: &str, value: &str) -> Self {
        self.query.push((name.to_owned(), value.to_owned()));
        self.query.sort();
        self
    }

    pub(crate) fn with_body(mut self, body: impl Into<String>) -> Self {
        self.body = body.into();
        self
    }

    /// The decoded path, in virtual-host style.
    pub(crate) fn path(&self) -> String {
        format!("/{}", self.key.as_deref().unwrap_or_default())
    }

    pub(crate) fn to_wire(&self) -> Vec<u8> {
        let mut line = format!("{} {}", self.method, self.path());
        if !self.query.is_empty() {
            line = format!("{line}?{}", encode_pairs(&self.query));
        }
        bytes(&(head(&format!("{line} HTTP/1.1"), &self.headers, &self.body) + &self.body))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) headers: Pairs,
    pub(crate) body: String,
}

impl Response {
    pub(crate) fn new(status: u16, body: impl Into<String>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.into(),
        }
    }

    pub(crate) fn read(stream: &mut impl BufRead, request: &Request) -> Option<Self> {
        let (line, headers) = read_head(stream)?;
        let body = match request.method.as_str() {
            "HEAD" => String::new(),
            _ => read_body(stream, &headers)?,
        };
        Some(Self {
            status: line.split(' ').nth(1)?.parse().ok()?,
            headers,
            body,
        })
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        find(&self.headers, name)
    }

    pub(crate) fn with_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Copy and complete can carry an error inside a 200.
    pub(crate) fn succeeded(&self) -> bool {
        self.status / 100 == 2 && !self.body.contains("<Error>")
    }

    /// The text of a child of the body's root element.
    pub(crate) fn field(&self, name: &str) -> Option<String> {
        let root = xml::Element::parse(&self.body)?;
        root.text_of(name).map(str::to_owned)
    }

    pub(crate) fn to_wire(&self, request: &Request) -> Vec<u8> {
        let line = format!("HTTP/1.1 {} Status", self.status);
        let head = head(&line, &self.headers, &self.body);
        match request.method.as_str() {
            "HEAD" => bytes(&head),
            _ => bytes(&(head + &self.body)),
        }
    }
}

/// A body is held as Latin-1, one letter for each byte, since nearly all of them are plain text.
pub(crate) fn bytes(body: &str) -> Vec<u8> {
    body.chars().map(|letter| letter as u8).collect()
}

pub(crate) fn encode(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

pub(crate) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

pub(crate) fn encode_pairs(pairs: &[(String, String)]) -> String {
    let encoded = pairs
        .iter()
        .map(|(name, value)| format!("{}={}", encode(name), encode(value)));
    encoded.collect::<Vec<_>>().join("&")
}

pub(crate) fn decode_pairs(text: &str) -> Pairs {
    text.replace('+', " ")
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| (decode(name), decode(value)))
        .collect()
}

pub(crate) fn find<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, value) = pairs.iter().find(|(candidate, _)| candidate == name)?;
    Some(value)
}

fn head(line: &str, headers: &Pairs, body: &str) -> String {
    let mut head = format!("{line}\r\ncontent-length: {}\r\n", bytes(body).len());
    for (name, value) in headers {
        head += &format!("{name}: {value}\r\n");
    }
    head + "\r\n"
}

fn read_head(stream: &mut impl BufRead) -> Option<(String, Pairs)> {
    let first = read_line(stream)?;
    let mut headers = Vec::new();
    while let Some((name, value)) = read_line(stream)?.split_once(':') {
        headers.push((name.to_ascii_lowercase(), value.trim().to_owned()));
    }
    Some((first, headers))
}

fn read_body(stream: &mut impl BufRead, headers: &Pairs) -> Option<String> {
    if find(headers, "transfer-encoding").is_none() {
        let length = find(headers, "content-length").unwrap_or("0");
        return read_exactly(stream, length.parse().ok()?);
    }
    let mut body = String::new();
    loop {
        let length = usize::from_str_radix(&read_line(stream)?, 16).ok()?;
        body += &read_exactly(stream, length)?;
        read_line(stream)?;
        if length == 0 {
            return Some(body);
        }
    }
}

fn read_exactly(stream: &mut impl BufRead, length: usize) -> Option<String> {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).ok()?;
    Some(bytes.into_iter().map(char::from).collect())
}

fn read_line(stream: &mut impl BufRead) -> Option<String> {
    let mut line = String::new();
    stream.read_line(&mut line).ok()?;
    line.strip_suffix("\r\n").map(str::to_owned)
}
