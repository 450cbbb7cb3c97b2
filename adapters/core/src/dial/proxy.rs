//! An HTTP proxy, which is only ever asked for a tunnel. So it cannot repeat a request, and its
//! own answers cannot be taken for the venue's.

use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::StatusCode;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use url::Url;

use crate::secret::Secret;

const MAX_HEAD_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Proxy {
    /// Without the user name and password.
    url: Url,
    /// `user:password` in base64.
    credentials: Option<Secret>,
}

impl Proxy {
    pub fn parse(text: &str) -> Option<Self> {
        let mut url = Url::parse(text).ok()?;
        // An unescaped `/`, `?` or `#` in a password would leave the user name as the host.
        let is_bare = url.path() == "/" && url.query().is_none() && url.fragment().is_none();
        if !matches!(url.scheme(), "http" | "https") || !is_bare {
            return None;
        }
        let credentials = credentials(&url);
        url.set_password(None).ok()?;
        url.set_username("").ok()?;
        Some(Self { url, credentials })
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    /// `link` leads to the proxy, and after a success to `target`, which is a host and a port.
    pub async fn open_tunnel(
        &self,
        link: &mut (impl AsyncRead + AsyncWrite + Unpin),
        target: &str,
    ) -> io::Result<()> {
        let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n");
        if let Some(credentials) = &self.credentials {
            request += &format!("Proxy-Authorization: Basic {}\r\n", credentials.expose());
        }
        request += "\r\n";
        link.write_all(request.as_bytes()).await?;
        link.flush().await?;

        let head = read_head(link).await?;
        let Some(status) = status_of(&head) else {
            return Err(io::Error::other("its answer is not HTTP"));
        };
        if status.is_success() {
            return Ok(());
        }
        // Only the status is passed on, since the proxy's own words may quote the credentials.
        let cause = format!("it refused the tunnel with {status}");
        Err(io::Error::other(cause))
    }
}

fn credentials(url: &Url) -> Option<Secret> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let user: Vec<u8> = percent_decode_str(url.username()).collect();
    let password: Vec<u8> = percent_decode_str(url.password().unwrap_or_default()).collect();
    // As a secret, the password is struck from any text that is quoted.
    Secret::new(&String::from_utf8_lossy(&password));
    let pair = [user, password].join(&b':');
    Some(Secret::new(&STANDARD.encode(pair)))
}

/// Reads a byte at a time, because whatever follows the head belongs to the venue.
async fn read_head(link: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        if head.len() == MAX_HEAD_BYTES {
            return Err(io::Error::other("its answer is too long"));
        }
        let mut byte = [0];
        if link.read(&mut byte).await? == 0 {
            return Err(io::Error::other("it hung up without opening the tunnel"));
        }
        head.extend(byte);
    }
    Ok(head)
}

fn status_of(head: &[u8]) -> Option<StatusCode> {
    let mut words = head.split(u8::is_ascii_whitespace);
    if !words.next()?.starts_with(b"HTTP/1.") {
        return None;
    }
    StatusCode::from_bytes(words.next()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn tunnel_after(answer: &[u8]) -> Result<Vec<u8>, String> {
        let proxy = Proxy::parse("http://127.0.0.1:1").unwrap();
        let mut link = tokio::io::join(answer, tokio::io::sink());
        let opened = proxy.open_tunnel(&mut link, "127.0.0.1:2").await;
        opened.map_err(|error| error.to_string())?;
        Ok(link.reader().to_vec())
    }

    #[tokio::test]
    async fn a_tunnel_takes_a_whole_successful_head_and_nothing_after_it() {
        let rest = tunnel_after(b"HTTP/1.0 200 Fine\r\nVia: x\r\n\r\nvenue").await;
        assert_eq!(rest.unwrap(), b"venue");

        let endless = vec![b'x'; MAX_HEAD_BYTES + 1];
        let failures: [(&[u8], &str); 4] = [
            (b"HTTP/1.1 403 hunter2\r\n\r\n", "with 403 Forbidden"),
            (b"HTTP/1.1 200 OK\r\n", "without opening the tunnel"),
            (b"SSH-2.0 200\r\n\r\n", "is not HTTP"),
            (&endless, "is too long"),
        ];
        for (answer, ending) in failures {
            let cause = tunnel_after(answer).await.unwrap_err();
            assert!(cause.ends_with(ending), "{cause}");
        }
    }
}
