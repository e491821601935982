//! Who may use the OPC UA port: the same callers as on the gRPC port.

use std::net::SocketAddr;
use std::sync::Arc;

use opcua::types::UserTokenType;
use secrecy::ExposeSecret;

use crate::failure::{Reason, failure};
use crate::gate::{Caller, Gate, Shown};
use crate::security::{Certificate, certificates_in};
use crate::ua::server::{Admission, Login, User};

/// Whether tls.client_ca has issued the first of these certificates. It may block.
pub(crate) type ClientCa = Box<dyn Fn(&[Certificate]) -> bool + Send + Sync>;

pub(crate) struct Logins {
    pub gate: Arc<Gate>,
    pub client_ca: ClientCa,
}

impl Logins {
    /// Only those by which some caller can log in.
    pub fn kinds(&self) -> Vec<UserTokenType> {
        let (by_token, by_certificate) = self.gate.callers.kinds_of_proof();
        let kinds = [
            (UserTokenType::Anonymous, self.gate.callers.anyone().is_some()),
            (UserTokenType::UserName, by_token),
            (UserTokenType::Certificate, by_certificate),
        ];
        kinds.into_iter().filter_map(|(kind, is_used)| is_used.then_some(kind)).collect()
    }

    fn shown(&self, chain: &[u8]) -> Option<Shown> {
        let chain = certificates_in(chain);
        Some(Shown { certificate: chain.first()?.clone(), is_verified: (self.client_ca)(&chain) })
    }

    /// A user's name is the caller's, and its password is the caller's token. A caller that needs a
    /// certificate as well shows it as that of its application.
    fn caller(&self, login: &Login, application: &[u8]) -> Option<Arc<Caller>> {
        let callers = &self.gate.callers;
        match login {
            Login::Anonymous => callers.anyone().cloned(),
            Login::Password { user, password } => {
                let token = Some(password.expose_secret().trim_ascii());
                let caller = callers.authenticate(token, || self.shown(application)).ok();
                caller.filter(|caller| caller.name == *user)
            }
            Login::Certificate(chain) => callers.authenticate(None, || self.shown(chain)).ok(),
        }
    }
}

impl Admission for Logins {
    fn admits(&self, chain: &[u8], peer: SocketAddr) -> bool {
        self.gate.admits_client(chain, peer)
    }

    fn withdrawn(&self, chains: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        self.gate.withdrawn_clients(chains)
    }

    fn log_in(&self, login: &Login, application: &[u8], peer: SocketAddr) -> Option<User> {
        let Some(caller) = self.caller(login, application) else {
            // The name is not recorded, since people type passwords there.
            let cause = match login {
                Login::Anonymous => {
                    "the client logged in as nobody; give a caller's name and token, or its certificate"
                }
                Login::Password { .. } => {
                    "the user or the password is wrong; give a caller's name, and its token as the password"
                }
                Login::Certificate(_) => {
                    "the user's certificate is no caller's, or has expired; check certificate_file or certificate_name"
                }
            };
            let refusal = failure!(BadIdentityTokenRejected, "{cause}").on(Reason::Unauthenticated);
            self.gate.record_stranger(Some(peer), "ActivateSession", &refusal);
            return None;
        };
        let name = (!matches!(login, Login::Anonymous)).then(|| caller.name.clone());
        Some(User { name, may_write: caller.may_change_devices().is_ok() })
    }
}
