//! Just enough HTTP for one connection on one thread, so that a client's own cost stays out of the figures.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::ensure;

const PATIENCE: Duration = Duration::from_secs(120);
/// A body up to this long goes in one packet with its head.
const SMALL_BODY: usize = 4096;

pub(super) struct Connection(BufReader<TcpStream>);

impl Connection {
    pub(super) fn open(address: SocketAddr) -> anyhow::Result<Self> {
        Self::over(TcpStream::connect(address)?)
    }

    pub(super) fn over(stream: TcpStream) -> anyhow::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub(super) fn send(&mut self, method: &str, target: &str, body: &[u8]) -> anyhow::Result<()> {
        self.write(&format!("{method} {target} HTTP/1.1\r\nhost: localhost"), body)
    }

    pub(super) fn post(&mut self, target: &str, body: &[u8]) -> anyhow::Result<()> {
        self.send("POST", target, body)?;
        self.read_message()
    }

    /// Answers one request, and does nothing with it.
    pub(super) fn answer(&mut self) -> anyhow::Result<()> {
        self.read_message()?;
        self.write("HTTP/1.1 200 OK", b"{}")
    }

    fn write(&mut self, start: &str, body: &[u8]) -> anyhow::Result<()> {
        let head = format!("{start}\r\ncontent-length: {}\r\n\r\n", body.len());
        let (first, rest) = body.split_at(body.len().min(SMALL_BODY));
        self.0.get_mut().write_all(&[head.as_bytes(), first].concat())?;
        Ok(self.0.get_mut().write_all(rest)?)
    }

    pub(super) fn read_message(&mut self) -> anyhow::Result<()> {
        let mut body = vec![0; self.read_head()?];
        Ok(self.0.read_exact(&mut body)?)
    }

    /// Gives the length of the body, or 0 if it comes in chunks. Any status but 200 is an error.
    pub(super) fn read_head(&mut self) -> anyhow::Result<usize> {
        let (first, mut length) = (self.read_line()?, 0);
        ensure!(!first.starts_with("HTTP/") || first.contains(" 200 "), "the answer is {first}");
        loop {
            match self.read_line()?.split_once(':') {
                Some((name, value)) if name.eq_ignore_ascii_case("content-length") => {
                    length = value.trim().parse()?
                }
                Some(_) => {}
                None => return Ok(length),
            }
        }
    }

    /// The next line of JSON in a body whose chunks hold whole lines.
    pub(super) fn next_object(&mut self) -> anyhow::Result<serde_json::Value> {
        loop {
            let line = self.read_line()?;
            if line.starts_with('{') {
                return Ok(serde_json::from_str(&line)?);
            }
        }
    }

    fn read_line(&mut self) -> anyhow::Result<String> {
        let mut line = String::new();
        ensure!(self.0.read_line(&mut line)? > 0, "the connection was closed");
        Ok(line)
    }
}
