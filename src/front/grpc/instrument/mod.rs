//! The InstrumentService.

mod method;
mod parameter;
mod sets;

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use tonic::{Request, Response, Streaming};

use super::Answer;
use super::access::opened;
use super::generated::instrument_service_server::InstrumentService;
use super::limits::Reserved;
use super::stream::{Events, produced};
use super::value::duration;
use crate::api;
use crate::failure::Refusal;
use crate::gate::Gate;
use crate::instrument::{Instruments, Place, Restore, View, Visit};
use crate::value::Value;

pub(super) struct InstrumentFront {
    pub gate: Arc<Gate>,
    pub instruments: Arc<Instruments>,
}

fn view(is_offline: bool, edit_id: String) -> View {
    match (is_offline, edit_id.is_empty()) {
        (_, false) => View::Edit(edit_id),
        (true, _) => View::Offline,
        _ => View::Online,
    }
}

fn all<T, W: From<T>>(own: Vec<T>) -> Vec<W> {
    own.into_iter().map(W::from).collect()
}

impl InstrumentFront {
    /// `names` gives a request's instrument and language.
    fn visit<T>(
        &self,
        request: Request<T>,
        rpc: &'static str,
        names: impl Fn(&T) -> (&str, &str),
    ) -> Result<(Visit, T), Refusal> {
        let (call, deadline, request) = opened(request, rpc)?;
        let (tag, language) = names(&request);
        Ok((self.instruments.visit(call, tag, language, deadline)?, request))
    }
}

#[tonic::async_trait]
impl InstrumentService for InstrumentFront {
    type WatchParametersStream = Events<api::WatchParametersResponse>;
    type RunMethodStream = Events<api::RunMethodResponse>;
    type RestoreParametersStream = Events<api::RestoreParametersResponse>;

    async fn list_instruments(
        &self,
        request: Request<api::ListInstrumentsRequest>,
    ) -> Answer<api::ListInstrumentsResponse> {
        let (call, deadline, _) = opened(request, "ListInstruments")?;
        Ok(Response::new(api::ListInstrumentsResponse {
            instruments: all(self.instruments.list(&call, deadline).await),
        }))
    }

    async fn describe_instrument(
        &self,
        request: Request<api::DescribeInstrumentRequest>,
    ) -> Answer<api::DescribeInstrumentResponse> {
        let (visit, request) =
            self.visit(request, "DescribeInstrument", |it| (&it.instrument, &it.language))?;
        let described = visit.describe(&view(request.offline, request.edit_id)).await?;
        Ok(Response::new(api::DescribeInstrumentResponse {
            parameters: all(described.parameters),
            menus: all(described.menus),
            methods: all(described.methods),
            misfits: all(described.misfits),
        }))
    }

    async fn get_parameters(
        &self,
        request: Request<api::GetParametersRequest>,
    ) -> Answer<api::GetParametersResponse> {
        let (visit, request) =
            self.visit(request, "GetParameters", |it| (&it.instrument, &it.language))?;
        let values = visit.get(&view(request.offline, request.edit_id), &request.names).await?;
        Ok(Response::new(api::GetParametersResponse { values: all(values) }))
    }

    async fn set_parameters(
        &self,
        request: Request<api::SetParametersRequest>,
    ) -> Answer<api::SetParametersResponse> {
        let (visit, request) =
            self.visit(request, "SetParameters", |it| (&it.instrument, &it.language))?;
        let assignment = |own: api::Assignment| {
            (own.name, Value::try_from(own.value.unwrap_or_default()).map(|it| it.kind))
        };
        let assignments = request.assignments.into_iter().map(assignment).collect();
        let changed = visit.set(view(request.offline, request.edit_id), assignments).await?;
        Ok(Response::new(api::SetParametersResponse {
            results: all(changed.results),
            values: all(changed.values),
            commands: all(changed.attempts),
        }))
    }

    async fn watch_parameters(
        &self,
        request: Request<api::WatchParametersRequest>,
    ) -> Answer<Self::WatchParametersStream> {
        let memory = request.extensions().get::<Reserved>().cloned();
        let (visit, request) =
            self.visit(request, "WatchParameters", |it| (&it.instrument, &it.language))?;
        let interval = duration(request.interval, "interval")?.unwrap_or(Duration::from_secs(1));
        let values = produced(&self.gate.draining, 1, |out| {
            Ok(async move {
                let _kept = memory;
                visit.watch(request.offline, request.names, interval, out).await
            })
        });
        Ok(Response::new(
            values?.map_ok(|own| api::WatchParametersResponse { values: all(own) }).boxed(),
        ))
    }

    async fn run_method(
        &self,
        request: Request<Streaming<api::RunMethodRequest>>,
    ) -> Answer<Self::RunMethodStream> {
        let (call, deadline, mut steps) = opened(request, "RunMethod")?;
        let start =
            method::start(&mut steps, deadline).await.inspect_err(self.gate.recorder(&call))?;
        let visit = self.instruments.visit(call, &start.instrument, &start.language, deadline)?;
        // A stopping service aborts the method, and its user is told how that ended.
        Ok(Response::new(produced(&self.gate.abandon, 16, |out| {
            Ok(method::run(visit, start, steps, out))
        })?))
    }

    async fn lock_instrument(
        &self,
        request: Request<api::LockInstrumentRequest>,
    ) -> Answer<api::LockInstrumentResponse> {
        let (visit, request) = self.visit(request, "LockInstrument", |it| (&it.instrument, ""))?;
        let lock = visit.lock(&request.purpose, duration(request.time, "time")?).await?;
        Ok(Response::new(api::LockInstrumentResponse {
            lock_id: lock.id.clone(),
            lock: Some(lock.into()),
        }))
    }

    async fn unlock_instrument(
        &self,
        request: Request<api::UnlockInstrumentRequest>,
    ) -> Answer<api::UnlockInstrumentResponse> {
        let (visit, request) =
            self.visit(request, "UnlockInstrument", |it| (&it.instrument, ""))?;
        Ok(Response::new(api::UnlockInstrumentResponse {
            was_locked: visit.unlock(request.force).await?,
        }))
    }

    async fn accept_device(
        &self,
        request: Request<api::AcceptDeviceRequest>,
    ) -> Answer<api::AcceptDeviceResponse> {
        let (visit, _) = self.visit(request, "AcceptDevice", |it| (&it.instrument, ""))?;
        Ok(Response::new(api::AcceptDeviceResponse { device: Some(visit.accept().await?.into()) }))
    }

    async fn open_edit(
        &self,
        request: Request<api::OpenEditRequest>,
    ) -> Answer<api::OpenEditResponse> {
        let (visit, request) = self.visit(request, "OpenEdit", |it| (&it.instrument, ""))?;
        Ok(Response::new(api::OpenEditResponse { edit_id: visit.open_edit(request.offline)? }))
    }

    async fn apply_edit(
        &self,
        request: Request<api::ApplyEditRequest>,
    ) -> Answer<api::ApplyEditResponse> {
        let (visit, request) =
            self.visit(request, "ApplyEdit", |it| (&it.instrument, &it.language))?;
        let changed = visit.apply_edit(request.edit_id).await?;
        Ok(Response::new(api::ApplyEditResponse {
            results: all(changed.results),
            values: all(changed.values),
            commands: all(changed.attempts),
        }))
    }

    async fn discard_edit(
        &self,
        request: Request<api::DiscardEditRequest>,
    ) -> Answer<api::DiscardEditResponse> {
        let (visit, request) = self.visit(request, "DiscardEdit", |it| (&it.instrument, ""))?;
        visit.discard_edit(&request.edit_id)?;
        Ok(Response::new(api::DiscardEditResponse {}))
    }

    async fn save_parameters(
        &self,
        request: Request<api::SaveParametersRequest>,
    ) -> Answer<api::SaveParametersResponse> {
        let (visit, request) =
            self.visit(request, "SaveParameters", |it| (&it.instrument, &it.language))?;
        let source =
            request.source.map_or(Ok(Place::Device), |own| sets::place(Some(own), "source"))?;
        let saved = visit.save(source, sets::place(request.target, "target")?).await?;
        Ok(Response::new(api::SaveParametersResponse {
            count: saved.count as u32,
            left_out: all(saved.left_out),
            content: saved.content,
        }))
    }

    async fn compare_parameters(
        &self,
        request: Request<api::CompareParametersRequest>,
    ) -> Answer<api::CompareParametersResponse> {
        let (visit, request) =
            self.visit(request, "CompareParameters", |it| (&it.instrument, &it.language))?;
        let (first, second) =
            (sets::place(request.first, "first")?, sets::place(request.second, "second")?);
        let compared = visit.compare(&first, &second).await?;
        Ok(Response::new(api::CompareParametersResponse {
            differences: all(compared.differences),
            equal: compared.equal as u32,
            notes: compared.notes,
        }))
    }

    async fn restore_parameters(
        &self,
        request: Request<api::RestoreParametersRequest>,
    ) -> Answer<Self::RestoreParametersStream> {
        let memory = request.extensions().get::<Reserved>().cloned();
        let (visit, request) =
            self.visit(request, "RestoreParameters", |it| (&it.instrument, &it.language))?;
        let restore = Restore {
            source: sets::place(request.source, "source")?,
            is_dry_run: request.dry_run,
            plan_id: Some(request.plan_id).filter(|id| !id.is_empty()),
            takes_any_model: request.any_model,
        };
        // A stopping service ends it between two steps, and its user is told what was written.
        let events = produced(&self.gate.abandon, 16, |out| {
            // A slow reader must not hold up a device that is half configured.
            let (sender, mut events) = mpsc::unbounded_channel();
            let relay = async move {
                let _kept = memory;
                while let Some(event) = events.recv().await {
                    let _ = out.send(api::RestoreParametersResponse::from(event)).await;
                }
            };
            Ok(async move { tokio::join!(visit.restore(restore, sender), relay).0 })
        });
        Ok(Response::new(events?))
    }
}
