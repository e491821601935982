//! The gRPC services and their layers. Wire types are converted here and go no further.

mod access;
mod browse;
mod command;
mod communication;
mod deadline;
mod describe;
mod device;
mod error;
mod instrument;
mod limits;
mod request_size;
mod scan;
mod stream;
mod trace;
mod trust;
mod value;

use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_stream::Stream;
use tonic::service::Routes;
use tonic::transport::server::Connected;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;
use tower::ServiceBuilder;

use crate::gate::Gate;
use crate::instrument::Instruments;
use crate::value::MAX_MESSAGE_BYTES;
use generated::communication_service_server::{self, CommunicationServiceServer};
use generated::instrument_service_server::{self, InstrumentServiceServer};
use generated::trust_service_server::{self, TrustServiceServer};

mod generated {
    include!(concat!(env!("OUT_DIR"), "/server/fdi.opcua.v1.rs"));
}

type Answer<T> = Result<tonic::Response<T>, tonic::Status>;

/// The API's files, with their comments.
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The start of the path of each of our own RPCs.
const OWN_PATHS: &str = "/fdi.opcua.v1.";

const HEALTH_NAMES: [&str; 4] = [
    "",
    communication_service_server::SERVICE_NAME,
    instrument_service_server::SERVICE_NAME,
    trust_service_server::SERVICE_NAME,
];

/// Everything that answers on a listener.
#[derive(Clone)]
pub(crate) struct Services {
    routes: Routes,
    health: HealthReporter,
    access: access::AccessLayer,
    deadline: deadline::DeadlineLayer,
    limits: limits::LimitsLayer,
}

impl Services {
    pub async fn new(
        gate: Arc<Gate>,
        instruments: Arc<Instruments>,
    ) -> Result<Self, tonic_reflection::server::Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                // So that clients can show the ErrorInfo of an error.
                .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
        };
        let (health, health_service) = tonic_health::server::health_reporter();
        let routes = Routes::new(
            CommunicationServiceServer::new(communication::Communication { gate: gate.clone() })
                .max_decoding_message_size(MAX_MESSAGE_BYTES),
        )
        .add_service(
            InstrumentServiceServer::new(instrument::InstrumentFront {
                gate: gate.clone(),
                instruments,
            })
            .max_decoding_message_size(limits::MAX_FILE_MESSAGE_BYTES),
        )
        .add_service(TrustServiceServer::new(trust::Trust { gate: gate.clone() }))
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .prepare();
        let services = Self {
            routes,
            health,
            access: access::AccessLayer { gate: gate.clone() },
            deadline: deadline::DeadlineLayer::new(gate.call_timeout()),
            limits: limits::LimitsLayer::new(gate.clone()),
        };
        for name in HEALTH_NAMES {
            services.health.set_service_status(name, ServingStatus::Serving).await;
        }
        Ok(services)
    }

    /// Tells health watchers, and ends their streams, which would hold up the exit.
    pub async fn stop_serving(&self) {
        for name in HEALTH_NAMES {
            self.health.set_service_status(name, ServingStatus::NotServing).await;
            self.health.clone().clear_service_status(name).await;
        }
    }

    /// Serves until `stop`, and then until the calls under way have ended.
    pub async fn serve<Io>(
        self,
        connections: impl Stream<Item = std::io::Result<Io>>,
        stop: impl Future<Output = ()>,
    ) -> Result<(), tonic::transport::Error>
    where
        Io: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static,
    {
        // Tracing is outermost, so that refusals are logged. Access is next, so that no
        // stranger's body is received. Receiving one counts against the deadline.
        let layers = ServiceBuilder::new()
            .layer(trace::TraceLayer)
            .layer(self.access)
            .layer(self.deadline)
            .layer(self.limits);
        tonic::transport::Server::builder()
            // A caller that vanishes without a word must not keep its streams for ever.
            .http2_keepalive_interval(Some(std::time::Duration::from_secs(30)))
            // More than one device's queue takes, so that overload is refused by name, not held up.
            .max_concurrent_streams(16_384)
            // Callers that cancel are ordinary, and must not cost the others their connection.
            .http2_max_pending_accept_reset_streams(Some(16_384))
            .layer(layers)
            .add_routes(self.routes)
            .serve_with_incoming_shutdown(connections, stop)
            .await
    }
}
