//! A listening TCP socket, for the service and the simulator alike.

use std::io;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket};

pub(crate) fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Elsewhere this would let two servers share the port.
    socket.set_reuseaddr(cfg!(unix))?;
    // Inherited by each connection.
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(1024)
}
