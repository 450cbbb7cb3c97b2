//! Takes a new connection through TLS, if that is on, to the version of HTTP that it agreed.

use std::io;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::time::timeout;

use super::exchange::READ_TIMEOUT;
use super::state::Site;
use super::{http1, http2};
use crate::net::{Socket, Tasks};

pub async fn serve(stream: TcpStream, site: Arc<Site>, tasks: Tasks) -> io::Result<()> {
    let link = site.with(|state| state.links.open());
    let socket = Socket::new(stream, link.clone(), tasks.clone());
    let Some(acceptor) = site.with(|state| state.tls.clone()) else {
        return http1::serve(socket, site, link, tasks).await;
    };
    let socket = timeout(READ_TIMEOUT, acceptor.accept(socket)).await??;
    let (_, session) = socket.get_ref();
    let is_http2 = session.alpn_protocol() == Some(b"h2");
    link.update(|record| {
        record.tls = true;
        record.http2 = is_http2;
    });
    if is_http2 {
        http2::serve(socket, site, link, tasks).await
    } else {
        http1::serve(socket, site, link, tasks).await
    }
}
