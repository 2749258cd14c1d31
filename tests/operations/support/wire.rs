//! Just enough HTTP for both ends. It does nothing on its own, so a test can misbehave at any point.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use socket2::SockRef;

use super::PATIENCE;

/// An anonymous request's head. Each of `headers` is a whole line.
pub(crate) fn request(method: &str, target: &str, headers: &[&str]) -> String {
    let has_host = headers.iter().any(|line| line.starts_with("host:"));
    let host = if has_host { "" } else { "host: s3.test\r\n" };
    let lines: String = headers.iter().flat_map(|line| [line, "\r\n"]).collect();
    format!("{method} {target} HTTP/1.1\r\n{host}{lines}\r\n")
}

/// The same with AWS signature V2. `headers` are in order, and `target` has only signed parameters.
pub(crate) fn signed(key: (&str, &str), method: &str, target: &str, headers: &[&str]) -> String {
    let date = httpdate::fmt_http_date(SystemTime::now());
    let vendor: String = (headers.iter().filter(|line| line.starts_with("x-amz-")))
        .map(|line| line.replacen(": ", ":", 1) + "\n")
        .collect();
    let mut mac = Hmac::<Sha1>::new_from_slice(key.1.as_bytes()).unwrap();
    mac.update(format!("{method}\n\n\n{date}\n{vendor}{target}").as_bytes());
    let signature = BASE64_STANDARD.encode(mac.finalize().into_bytes());
    let authorization = format!("authorization: AWS {}:{signature}", key.0);
    let date = format!("date: {date}");
    request(
        method,
        target,
        &[headers, &[&date, &authorization]].concat(),
    )
}

pub(crate) struct Wire {
    stream: BufReader<Box<dyn Duplex>>,
    pub(crate) socket: TcpStream,
}

impl Wire {
    pub(crate) fn connect(address: SocketAddr) -> Self {
        Self::new(TcpStream::connect(address).unwrap())
    }

    pub(crate) fn new(socket: TcpStream) -> Self {
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        socket.set_nodelay(true).unwrap();
        let stream = BufReader::new(Box::new(socket.try_clone().unwrap()) as Box<dyn Duplex>);
        Self { stream, socket }
    }

    /// Goes on inside another protocol.
    pub(super) fn layer<D: Duplex + 'static>(
        self,
        wrap: impl FnOnce(Box<dyn Duplex>) -> D,
    ) -> Self {
        let stream = BufReader::new(Box::new(wrap(self.stream.into_inner())) as Box<dyn Duplex>);
        Self { stream, ..self }
    }

    pub(crate) fn send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes.as_ref())?;
        self.stream.get_mut().flush()
    }

    /// Sends a whole reply, as a store.
    pub(crate) fn reply(&mut self, status: u16, body: &str) -> io::Result<()> {
        let length = body.len();
        self.send(format!(
            "HTTP/1.1 {status} X\r\ncontent-length: {length}\r\n\r\n{body}"
        ))
    }

    /// Sends a request and reads its reply, as a caller.
    #[track_caller]
    pub(crate) fn call(&mut self, request: impl AsRef<[u8]>) -> Message {
        self.send(request).unwrap();
        self.message().unwrap()
    }

    #[track_caller]
    pub(crate) fn get(&mut self, target: &str) -> Message {
        self.call(request("GET", target, &[]))
    }

    pub(crate) fn message(&mut self) -> io::Result<Message> {
        let mut message = self.head()?;
        message.body = self.body(&message)?;
        Ok(message)
    }

    pub(crate) fn head(&mut self) -> io::Result<Message> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head += &self.line()?;
        }
        let body = String::new();
        Ok(Message { head, body })
    }

    /// Fails unless the body is whole by its own framing.
    pub(crate) fn body(&mut self, head: &Message) -> io::Result<String> {
        if head.header("transfer-encoding").is_none() {
            let length = head.header("content-length").unwrap_or("0");
            return self.take(length.parse().unwrap());
        }
        let mut body = String::new();
        loop {
            let length = usize::from_str_radix(self.line()?.trim(), 16).unwrap();
            body += &self.take(length)?;
            self.line()?;
            if length == 0 {
                return Ok(body);
            }
        }
    }

    pub(crate) fn take(&mut self, length: usize) -> io::Result<String> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes)?;
        Ok(String::from_utf8(bytes).unwrap())
    }

    /// Waits for the peer to close, and tells whether it did so without sending more.
    pub(crate) fn is_closed(&mut self) -> bool {
        match self.stream.fill_buf() {
            Ok(more) => more.is_empty(),
            Err(error) => error.kind() == io::ErrorKind::ConnectionReset,
        }
    }

    /// Makes the coming close a reset.
    pub(crate) fn reset_on_close(&self) -> io::Result<()> {
        SockRef::from(&self.socket).set_linger(Some(Duration::ZERO))
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        match self.stream.read_line(&mut line)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(line),
        }
    }
}

pub(super) trait Duplex: Read + Write + Send {}

impl<T: Read + Write + Send> Duplex for T {}

#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Message {
    /// A request's target.
    pub(crate) fn target(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    /// A reply's status.
    pub(crate) fn status(&self) -> u16 {
        self.target().parse().unwrap()
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(':'));
        fields.find_map(|(other, value)| other.eq_ignore_ascii_case(name).then_some(value.trim()))
    }

    #[track_caller]
    pub(crate) fn assert_ok(&self, body: &str) {
        assert!(
            self.status() == 200 && self.body == body,
            "{}{:.300}",
            self.head,
            self.body
        );
    }

    #[track_caller]
    pub(crate) fn assert_error(&self, status: u16, code: &str) {
        let has_code = self.body.contains(&format!("<Code>{code}</Code>"));
        assert!(self.status() == status && has_code, "{self:?}");
    }
}
