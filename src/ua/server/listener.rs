//! Accepts connections, ends what has expired, and stops in order.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::budget::Account;
use super::peer::Peer;
use super::{Server, connection, handshake, values};

/// A connection without a session whose handshake has moved on this lately may soon have one.
const GRACE: Duration = Duration::from_millis(200);
const HOUSEKEEPING: Duration = Duration::from_secs(1);

impl Server {
    /// Serves until `stop`, and then until the requests under way are answered or `abandon` comes.
    pub async fn serve(
        self: Arc<Self>,
        listener: TcpListener,
        stop: CancellationToken,
        abandon: CancellationToken,
    ) {
        tokio::select! {
            () = stop.cancelled() => {}
            () = self.accept(listener, &abandon) => {}
            () = self.keep_house() => {}
            () = values::sample(&self) => {}
        }
        self.draining.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        self.sessions.all().iter().for_each(|session| self.end_session(session, true));
    }

    async fn accept(self: &Arc<Self>, listener: TcpListener, abandon: &CancellationToken) {
        loop {
            match listener.accept().await {
                Ok((socket, address)) => {
                    self.make_room().await;
                    self.take(socket, address, abandon);
                }
                Err(error) => {
                    warn!("cannot accept an OPC UA connection: {error}");
                    sleep(GRACE).await;
                }
            }
        }
    }

    /// Newcomers wait in the kernel's queue meanwhile, so many honest clients at once all get in.
    async fn make_room(&self) {
        let (limit, arrived) =
            (self.application.limits.connections_without_session, Instant::now());
        while let Some(peer) = self.peers.first_to_give_way(limit) {
            if peer.progressed().min(arrived).elapsed() < GRACE {
                sleep(GRACE / 40).await;
            } else {
                peer.close(StatusCode::BadTcpServerTooBusy);
                self.peers.remove(&peer);
            }
        }
    }

    fn take(self: &Arc<Self>, socket: TcpStream, address: SocketAddr, abandon: &CancellationToken) {
        if self.peers.count() >= self.application.limits.connections {
            debug!(peer = %address, "refused an OPC UA connection at the limit opcua.connections");
            self.tasks.spawn(handshake::hang_up(socket, StatusCode::BadTcpServerTooBusy));
            return;
        }
        let account = Account::new(&self.memory);
        let peer = Arc::new(Peer::new(self.next_id(), address, account, abandon.child_token()));
        self.peers.insert(peer.clone());
        self.tasks.spawn(connection::serve(self.clone(), peer, socket));
    }

    async fn keep_house(self: &Arc<Self>) {
        loop {
            sleep(HOUSEKEEPING).await;
            let now = Instant::now();
            for session in self.sessions.all().iter().filter(|session| session.has_expired(now)) {
                self.end_session(session, false);
            }
            self.apply_trust().await;
        }
    }

    /// Ends the channels and the sessions of clients that have lost their trust.
    pub async fn apply_trust(self: &Arc<Self>) {
        let sessions = Vec::from_iter(self.sessions.all().into_iter().map(|session| {
            let peer = session.state.lock().peer.clone();
            (session, peer)
        }));
        let peers = self.peers.all();
        let chains =
            peers.iter().chain(sessions.iter().map(|(_, peer)| peer)).map(|peer| peer.chain());
        let chains: HashSet<&[u8]> = chains.filter(|chain| !chain.is_empty()).collect();
        if chains.is_empty() {
            return;
        }
        let (admission, chains) =
            (self.admission.clone(), chains.into_iter().map(Vec::from).collect());
        let asked = tokio::task::spawn_blocking(move || admission.withdrawn(chains)).await;
        let withdrawn = asked.unwrap_or_default();
        let is_withdrawn = |peer: &Peer| withdrawn.iter().any(|chain| chain == peer.chain());
        for peer in peers.iter().filter(|peer| is_withdrawn(peer)) {
            peer.close(StatusCode::BadSecurityChecksFailed);
        }
        for (session, _) in sessions.iter().filter(|(_, peer)| is_withdrawn(peer)) {
            self.end_session(session, true);
        }
    }
}
