//! Blocking HTTP/1.1 with as little in the way as can be, for the caller and the venue alike.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

pub struct Wire(BufReader<TcpStream>);

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream
            .set_read_timeout(Some(std::time::Duration::from_secs(120)))
            .unwrap();
        Self(BufReader::with_capacity(1 << 16, stream))
    }

    pub fn connect(address: &str) -> Self {
        Self::new(TcpStream::connect(address).unwrap())
    }

    /// The first line and the body.
    pub fn read(&mut self) -> Option<(String, String)> {
        let (mut first, mut line, mut length) = (String::new(), String::new(), 0);
        self.0
            .read_line(&mut first)
            .ok()
            .filter(|count| *count > 0)?;
        while self.0.read_line(&mut line).ok()? > 2 {
            if let Some((_, value)) = line
                .split_once(':')
                .filter(|(name, _)| name.eq_ignore_ascii_case("content-length"))
            {
                length = value.trim().parse().ok()?;
            }
            line.clear();
        }
        let mut body = vec![0; length];
        self.0.read_exact(&mut body).ok()?;
        Some((first, String::from_utf8(body).ok()?))
    }

    pub fn write(&mut self, head: &str, body: &str) -> Option<()> {
        let message = format!(
            "{head}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        self.0.get_mut().write_all(message.as_bytes()).ok()
    }

    pub fn post(&mut self, target: &str, token: &str, body: &str) -> String {
        self.call("POST", target, token, body)
    }

    pub fn call(&mut self, method: &str, target: &str, token: &str, body: &str) -> String {
        self.write(
            &format!("{method} {target} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {token}"),
            body,
        )
        .unwrap();
        self.read().unwrap().1
    }
}
