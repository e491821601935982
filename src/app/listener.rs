//! TCP and Unix sockets.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt, TryStreamExt};
use tokio::io::DuplexStream;
use tokio::net::TcpListener;
use tokio_stream::wrappers::TcpListenerStream;
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::ServerError;
use super::tls::Tls;
use crate::config::Listen;
use crate::front::grpc::Services;
use crate::socket::bind_tcp;

const MAX_HANDSHAKES: usize = 1024;

pub(super) struct Listener {
    /// With the port that was chosen; `None` within the process.
    pub address: Option<Listen>,
    socket: Socket,
}

enum Socket {
    Tcp(TcpListener, Option<Arc<Tls>>),
    Pipe(DuplexStream),
    #[cfg(unix)]
    Unix(tokio::net::UnixListener, unix::SocketFile),
}

impl Listener {
    pub fn in_process(pipe: DuplexStream) -> Self {
        Self { address: None, socket: Socket::Pipe(pipe) }
    }

    pub fn bind(address: &Listen, tls: Option<Arc<Tls>>) -> Result<Self, ServerError> {
        let bound = match address {
            Listen::Tcp(address) => bind_tcp(*address).and_then(|tcp| {
                Ok(Self {
                    address: Some(Listen::Tcp(tcp.local_addr()?)),
                    socket: Socket::Tcp(tcp, tls),
                })
            }),
            #[cfg(unix)]
            Listen::Unix(path) => unix::bind(path).map(|(unix, file)| Self {
                address: Some(address.clone()),
                socket: Socket::Unix(unix, file),
            }),
            #[cfg(not(unix))]
            Listen::Unix(_) => Err(ErrorKind::Unsupported.into()),
        };
        bound.map_err(|error| cannot_listen(address, &error))
    }

    pub async fn serve(
        self,
        services: Services,
        stop: CancellationToken,
    ) -> Result<(), ServerError> {
        let served = match self.socket {
            Socket::Tcp(listener, tls) => {
                let sockets = surviving(TcpListenerStream::new(listener))
                    .inspect_ok(|tcp| drop(tcp.set_nodelay(true)));
                match tls {
                    None => services.serve(sockets, stop.cancelled()).await,
                    Some(tls) => {
                        // Side by side, so that a caller that stalls holds up no other.
                        let handshakes = sockets
                            .map_ok(|tcp| tls.clone().accept(tcp))
                            .try_buffer_unordered(MAX_HANDSHAKES);
                        let secured = handshakes
                            .inspect_err(|error| debug!("a TLS handshake failed: {error}"));
                        services
                            .serve(
                                secured.filter(|done| std::future::ready(done.is_ok())),
                                stop.cancelled(),
                            )
                            .await
                    }
                }
            }
            Socket::Pipe(pipe) => {
                services
                    .serve(
                        tokio_stream::once(Ok(pipe)).chain(tokio_stream::pending()),
                        stop.cancelled(),
                    )
                    .await
            }
            #[cfg(unix)]
            Socket::Unix(listener, _file) => {
                let connections = tokio_stream::wrappers::UnixListenerStream::new(listener);
                let connections = connections.map_ok(super::authority::AnyAuthority::new);
                services.serve(surviving(connections), stop.cancelled()).await
            }
        };
        served.map_err(|error| ServerError(format!("cannot serve: {error}")))
    }
}

pub(super) fn cannot_listen(address: impl Display, error: &io::Error) -> ServerError {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => "stop the program that has it, or choose another address",
        ErrorKind::NotFound => "make its directory, or choose another address",
        _ => "choose another address",
    };
    ServerError(format!("cannot listen on {address}: {error}; {remedy}"))
}

/// Waits out a failure to accept, such as a lack of file descriptors.
pub(super) fn surviving<Io>(
    connections: impl Stream<Item = io::Result<Io>>,
) -> impl Stream<Item = io::Result<Io>> {
    connections.filter_map(async |accepted| {
        if let Err(error) = &accepted {
            warn!("cannot accept a connection: {error}");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        accepted.ok().map(Ok)
    })
}

#[cfg(unix)]
mod unix {
    use std::fs::{self, Permissions};
    use std::io::{self, ErrorKind};
    use std::os::unix::fs::{FileTypeExt, PermissionsExt};
    use std::os::unix::net::UnixStream;
    use std::path::{Path, PathBuf};

    use tokio::net::{UnixListener, UnixSocket};

    /// Removes the socket's file when dropped.
    pub struct SocketFile(PathBuf);

    impl Drop for SocketFile {
        fn drop(&mut self) {
            let _ = fs::remove_file(&self.0);
        }
    }

    /// Replaces a socket that a killed process left behind, and nothing else.
    pub fn bind(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
        if let Ok(found) = fs::symlink_metadata(path) {
            if !found.file_type().is_socket() {
                return Err(io::Error::new(
                    ErrorKind::AlreadyExists,
                    "a file that is no socket has that name",
                ));
            }
            if UnixStream::connect(path)
                .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
            {
                fs::remove_file(path)?;
            }
        }
        let socket = UnixSocket::new_stream()?;
        socket.bind(path)?;
        let file = SocketFile(path.to_owned());
        // Before it listens, so that nobody else connects in between.
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        Ok((socket.listen(1024)?, file))
    }
}
