//! An HTTP request as people paste it from a manual or a log, which no HTTP parser would take:
//! indented, fenced, with placeholders for values and a length that no longer fits.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::dialect::is_acl_header;

#[derive(Debug)]
pub(super) struct Pasted {
    pub(super) method: String,
    /// From an absolute target or the Host header. It may hold placeholders.
    pub(super) host: Option<String>,
    /// Still encoded, and without its first slash.
    pub(super) path: String,
    pub(super) query: String,
    pub(super) headers: HeaderMap,
    /// In whatever encoding it declares.
    pub(super) body: Vec<u8>,
}

impl Pasted {
    pub(super) fn read(input: impl Read) -> io::Result<Self> {
        let mut bytes = Vec::new();
        input.take(MAX_INPUT + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_INPUT {
            return Err(io::Error::other(format!(
                "the request is larger than {} MiB; an upload's body can be left out",
                MAX_INPUT >> 20
            )));
        }
        let parsed = match Encoding::for_bom(&bytes) {
            // The mark outranks what the body declares, so it goes on to the XML reader.
            Some((encoding, _)) if encoding != UTF_8 => {
                Self::parse(encoding.decode(&bytes).0.as_bytes(), BOM)
            }
            _ => Self::parse(bytes.strip_prefix(BOM).unwrap_or(&bytes), b""),
        };
        parsed.map_err(io::Error::other)
    }

    fn parse(text: &[u8], mark: &[u8]) -> Result<Self, String> {
        let mut lines = (1..).zip(text.split_inclusive(|byte| *byte == b'\n'));
        let (number, first) = lines
            .find(|(_, line)| !trimmed(line).is_empty() && !is_fence(line))
            .ok_or(format!("there is no request; {EXPECTED}"))?;
        let mut pasted = Self::from_request_line(&trimmed(first))
            .ok_or_else(|| format!("line {number} is not a request line; {EXPECTED}"))?;

        let mut lines = lines.peekable();
        let is_header = |(_, line): &(_, &[u8])| {
            let line = trimmed(line);
            !line.is_empty() && !line.starts_with(['<', '`'])
        };
        while let Some((number, line)) = lines.next_if(is_header) {
            let added = pasted.add_header(&trimmed(line));
            added.map_err(|fault| format!("line {number} {fault}"))?;
        }

        let body = lines.skip_while(|(_, line)| line.trim_ascii().is_empty());
        let body: Vec<_> = body.take_while(|(_, line)| !is_fence(line)).collect();
        if let Some(number) = stranded_header(&body) {
            return Err(format!(
                "line {number} is an ACL header, but a blank line before it has ended the headers"
            ));
        }
        if !body.is_empty() {
            let lines = body.iter().flat_map(|(_, line)| *line);
            pasted.body = mark.iter().chain(lines).copied().collect();
        }
        if pasted.host.is_none() {
            let host = pasted.headers.get("host");
            pasted.host = host.map(|host| String::from_utf8_lossy(host.as_bytes()).into_owned());
        }
        Ok(pasted)
    }

    fn from_request_line(line: &str) -> Option<Self> {
        let (method, rest) = line.split_once(char::is_whitespace)?;
        let target = match rest.rsplit_once(char::is_whitespace) {
            Some((target, version)) if version.to_ascii_uppercase().starts_with("HTTP/") => target,
            _ => rest,
        };
        let (location, query) = target.trim().split_once('?').unwrap_or((target.trim(), ""));
        let absolute = ["http://", "https://"].map(|scheme| location.strip_prefix(scheme));
        let (host, path) = match absolute.into_iter().flatten().next() {
            Some(rest) => {
                let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
                (Some(host.to_owned()), path)
            }
            None if location.is_empty() => (None, ""),
            None => (None, location.strip_prefix('/')?),
        };
        // In a request that has lost its line breaks, the headers would pass for the target.
        let is_whole = !target.contains(" HTTP/1.");
        (is_whole && method.bytes().all(|byte| byte.is_ascii_alphabetic())).then(|| Self {
            method: method.to_ascii_uppercase(),
            host,
            path: path.to_owned(),
            query: query.to_owned(),
            headers: HeaderMap::new(),
            body: Vec::new(),
        })
    }

    /// The error completes "line N". It never quotes the line, which may hold a signature.
    fn add_header(&mut self, line: &str) -> Result<(), String> {
        let malformed = || "is not a header of the form `Name: value`".to_owned();
        let (name, value) = line.split_once(':').ok_or_else(malformed)?;
        let name = HeaderName::try_from(name.trim()).map_err(|_| malformed())?;
        let value = HeaderValue::from_bytes(value.trim().as_bytes())
            .map_err(|_| "holds a control character")?;
        if self.headers.len() == MAX_HEADERS {
            return Err(format!("is past the limit of {MAX_HEADERS} headers"));
        }
        self.headers.append(name, value);
        Ok(())
    }
}

/// An upload would take such a line for its content, and be translated as having no ACL.
fn stranded_header(body: &[(usize, &[u8])]) -> Option<usize> {
    let filled = body.iter().filter(|(_, line)| !trimmed(line).is_empty());
    let mut headers = filled.map_while(|(number, line)| {
        let name = HeaderName::try_from(trimmed(line).split_once(':')?.0).ok()?;
        Some((*number, name))
    });
    headers.find_map(|(number, name)| is_acl_header(name.as_str()).then_some(number))
}

fn trimmed(line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line);
    line.trim_start_matches('\u{feff}').trim().to_owned()
}

fn is_fence(line: &[u8]) -> bool {
    line.trim_ascii().starts_with(b"```")
}

const EXPECTED: &str = "expected a line such as `PUT /key?acl HTTP/1.1`, then a line for each \
                        header, a blank line and any body";
const BOM: &[u8] = b"\xef\xbb\xbf";
const MAX_INPUT: u64 = 4 << 20;
const MAX_HEADERS: usize = 256;
