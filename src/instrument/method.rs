//! Runs a method: answers what its machine asks for, and holds what it sends to the EDD's limits.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use fdi_opcua_eddl::{
    self as eddl, Answer, Host, Machine, Outcome, Path, Progress, Request, Scope, Values,
};
use futures::future::BoxFuture;
use opcua::types::StatusCode;
use tokio::time::Instant;

use super::action::Stage;
use super::contexts::Edited;
use super::dialogue::{Event, Wanted};
use super::line::{Message, Reply, unpack};
use super::rules::Access;
use super::run::Run;
use super::work::{Reading, Work};
use crate::edd::Exchange;
use crate::edd::convert::{fitted, from_eddl, to_eddl};
use crate::failure::{Delivery, Failure, Reason, fail, failure};
use crate::profile::{Service, response_code};
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::Item;

/// Between two prompts or delays. A loop that only talks to the device takes few steps.
const MAX_REQUESTS: usize = 10_000;
const MAX_CHANGES: usize = 1_000;
/// A shorter delay does not make a loop a slow one.
const REAL_DELAY: Duration = Duration::from_millis(100);
/// For the abort methods of a method that was cancelled, or whose time is up.
const TIME_TO_ABORT: Duration = Duration::from_secs(60);

/// Every request is answered later, since most take a wait.
struct Asking(Option<Request>);

impl Values for Asking {
    fn value(&self, _: &Path) -> Option<eddl::Value> {
        None
    }
}

impl Host for Asking {
    fn request(&mut self, request: Request) -> Option<Answer> {
        self.0 = Some(request);
        None
    }
}

/// A value that does not fit is named in its failure.
fn told(failure: &Failure, holds_secret: bool) -> &str {
    match failure.status {
        StatusCode::BadOutOfRange | StatusCode::BadTypeMismatch if holds_secret => {
            "a value does not fit its variable, and is hidden since it may be made of a password"
        }
        _ => &failure.message,
    }
}

/// A value with its type.
type Typed = (Path, Item, Kind);

impl Work {
    /// To its end, and to the end of its abort methods.
    pub(super) fn drive<'a>(
        &'a mut self,
        mut machine: Machine,
        mut run: Run<'a>,
    ) -> BoxFuture<'a, Outcome> {
        Box::pin(async move {
            let (mut host, outer) = (Asking(None), (self.deadline, self.gone.clone()));
            let outcome = loop {
                if let Err(over) = self.may_go_on() {
                    machine.abort_with(&over.message);
                    self.allow_abort(&mut run);
                }
                match machine.resume(&mut host) {
                    Progress::Ended(outcome) => break outcome,
                    Progress::Busy => {}
                    Progress::Waiting => {
                        let Some(request) = host.0.take() else {
                            machine.cancel();
                            continue;
                        };
                        if matches!(request, Request::Input(_, Some(_), _)) {
                            run.unsent = machine.changes();
                        }
                        let answer = self.serve(request, &mut run).await;
                        self.report_attempts(&run).await;
                        machine.change(std::mem::take(&mut run.unsent));
                        match answer {
                            Ok(answer) if run.requests == 0 => machine.answer(answer),
                            Ok(answer) => machine.supply(answer),
                            // The next turn of the loop aborts it.
                            Err(_) if self.may_go_on().is_err() => {}
                            Err(failure) => {
                                machine.abort_with(told(&failure, machine.holds_secret()));
                                (run.requests, run.changes) = (0, 0);
                            }
                        }
                    }
                }
                tokio::task::yield_now().await;
            };
            (self.deadline, self.gone) = outer;
            outcome
        })
    }

    /// Abort methods put a device back into a safe state, so they run although the caller has gone.
    fn allow_abort(&mut self, run: &mut Run) {
        let time = if run.user.is_some() { TIME_TO_ABORT } else { self.timeout };
        (self.deadline, self.gone) = (Some(Instant::now() + time), None);
        (run.requests, run.changes, run.is_cancelled) = (0, 0, true);
        self.refusal = None;
    }

    async fn report_attempts(&mut self, run: &Run<'_>) {
        if let Some(user) = &run.user {
            for attempt in std::mem::take(&mut self.attempts) {
                let _ = user.show(Event::Sent(attempt)).await;
            }
        }
    }

    /// An error aborts the method, whatever its error policy.
    async fn serve(&mut self, request: Request, run: &mut Run<'_>) -> Result<Answer, Failure> {
        run.requests += 1;
        if run.requests > MAX_REQUESTS {
            fail!(
                BadTooManyOperations,
                "the method makes more than {MAX_REQUESTS} requests without a wait; look for an endless loop"
            );
        }
        let (text, wanted) = match request {
            Request::Values(paths) => return self.values_for(paths, run).await,
            Request::Command { name, transaction, changes } => {
                let outer = self.assigned.clone();
                let answer = self.command(&name, transaction, changes, run).await;
                self.assigned = outer;
                return answer;
            }
            Request::Save(changes) => return self.save_values(changes, run).await,
            Request::Message(text) => return self.show(Event::Message(text), run).await,
            Request::Delay(time, text) => {
                return self.delay(time, text.unwrap_or_default(), run).await;
            }
            Request::Acknowledge(text) if run.is_cancelled => {
                return self.show(Event::Message(text), run).await;
            }
            Request::Acknowledge(text) => (text, Wanted::Acknowledge),
            Request::Select(text, choices) => (text, Wanted::Select(choices)),
            Request::Input(text, path, present) => (text, Wanted::Input(path, present)),
        };
        let mut under = Vec::new();
        if let Wanted::Input(Some(path), _) = &wanted {
            let unsent = self.sort_out(std::mem::take(&mut run.unsent), run).await?.concat();
            self.coming.extend(unsent.into_iter().map(|(path, _, value)| (path, value)));
            under = self.units_shown(path).await.inspect_err(|_| self.coming.clear())?;
        }
        let Some(user) = run.user.as_deref_mut().filter(|_| !run.is_cancelled) else {
            self.coming.clear();
            fail!(BadInvalidState, "there is no user to ask");
        };
        (run.requests, run.changes) = (0, 0);
        let answer = self.prompt(user, text, wanted).await;
        self.coming.clear();
        run.is_cancelled |= answer.is_err();
        if run.is_cancelled && self.may_go_on().is_ok() {
            self.allow_abort(run);
        }
        let (answer, edited) = answer?;
        let mut edited = edited.into_iter();
        run.typed.extend(edited.next().map(|(path, raw)| (path, Edited { raw, under })));
        run.unsent.extend(edited.map(|(path, value)| (path, to_eddl(&value))));
        Ok(answer)
    }

    async fn show(&mut self, event: Event, run: &Run<'_>) -> Result<Answer, Failure> {
        match &run.user {
            Some(user) => user
                .show(event)
                .await
                .or_else(|gone| if run.is_cancelled { Ok(()) } else { Err(gone) })?,
            None if let Event::Message(text) = &event => {
                tracing::debug!(
                    instrument = &*self.keeper.tag,
                    text = brief(text),
                    "a method's message"
                )
            }
            None => {}
        }
        Ok(Answer::Done)
    }

    async fn delay(
        &mut self,
        time: Duration,
        text: String,
        run: &mut Run<'_>,
    ) -> Result<Answer, Failure> {
        let end = Instant::now() + time;
        if self.deadline.is_some_and(|deadline| deadline < end) {
            fail!(
                BadTimeout,
                "its delay of {} s is longer than the time that is left; allow more",
                time.as_secs_f64()
            );
        }
        self.show(Event::Delay(time, text), run).await?;
        self.gone
            .clone()
            .unwrap_or_default()
            .run_until_cancelled(tokio::time::sleep_until(end))
            .await;
        if time >= REAL_DELAY {
            (run.requests, run.changes) = (0, 0);
        }
        self.forget();
        self.may_go_on().map(|()| Answer::Done)
    }

    async fn values_for(&mut self, paths: Vec<Path>, run: &Run<'_>) -> Result<Answer, Failure> {
        self.fetch(paths.clone()).await;
        if run.may_store
            && let Some((at, (_, misfit))) = self.unit_misfits(&paths).await.pop()
        {
            return Err(misfit.at(format!("cannot read {}", brief(&paths[at]))));
        }
        let value = |path: Path| match &run.in_transit {
            Some((own, value)) if *own == path => Ok((path, value.clone())),
            _ => match self.reading(&path).good() {
                Ok(value) => Ok((path, to_eddl(value))),
                Err(failure) => Err(failure.at(format!("cannot read {}", brief(&path)))),
            },
        };
        paths.into_iter().map(value).collect::<Result<_, _>>().map(Answer::Values)
    }

    /// What a method has assigned: first the values that live in the host, and then the device's.
    async fn sort_out(
        &mut self,
        changes: BTreeMap<Path, eddl::Value>,
        run: &Run<'_>,
    ) -> Result<[Vec<Typed>; 2], Failure> {
        let (template, mut all) = (self.template.clone(), run.replied.clone());
        all.extend(changes);
        // An axis or a list has state that is no variable.
        all.retain(|path, _| self.evaluate(|scope| template.item_of(scope, path).is_ok()));
        let (all, mut sorted) = (Vec::from_iter(all), [Vec::new(), Vec::new()]);
        let place = |scope: &Scope, (path, _): &(Path, _)| {
            Ok((template.lives_in_host(scope, path)?, template.item_of(scope, path)?))
        };
        for (place, (path, value)) in self.each(&all, place).await.into_iter().zip(&all) {
            let typed =
                place.and_then(|(is_hosts, item)| Ok((is_hosts, item, from_eddl(item, value)?)));
            let (is_hosts, item, value) = typed.map_err(|failure| failure.at(brief(path)))?;
            sorted[usize::from(!is_hosts)].push((path.clone(), item, value));
        }
        Ok(sorted)
    }

    async fn save_values(
        &mut self,
        changes: BTreeMap<Path, eddl::Value>,
        run: &Run<'_>,
    ) -> Result<Answer, Failure> {
        let [mut values, devices] = self.sort_out(changes, run).await?;
        values.extend(devices.into_iter().filter(|_| self.line.is_none()));
        if !run.may_store {
            for (path, _, value) in values {
                self.readings.insert(path.clone(), Reading::of(Ok(value.clone())));
                self.assigned.insert(path, value);
            }
            return Ok(Answer::Done);
        }
        for (path, item, value) in &mut values {
            *value = fitted(*item, value).map_err(|failure| failure.at(brief(&path)))?;
        }
        let (turn, outer) = (self.take_turn().await?, self.coming.clone());
        let pairs =
            Vec::from_iter(values.iter().map(|(path, _, value)| (path.clone(), value.clone())));
        self.coming.extend(pairs.iter().cloned());
        let mut checked = self.check_limits(&pairs).await.into_iter().zip(&pairs);
        let mut kept =
            checked.try_for_each(|(own, (path, _))| own.map_err(|it| it.at(brief(path))));
        if kept.is_ok() {
            kept = self.keep(&values).await;
        }
        self.coming = outer;
        self.end_turn(turn);
        kept.map(|()| Answer::Done).map_err(|failure| failure.at("save_values"))
    }

    async fn command(
        &mut self,
        name: &str,
        number: Option<i128>,
        changes: BTreeMap<Path, eddl::Value>,
        run: &mut Run<'_>,
    ) -> Result<Answer, Failure> {
        let [hosts, devices] = self.sort_out(changes, run).await?;
        self.assigned.extend(hosts.into_iter().map(|(path, _, value)| (path, value)));
        let is_read = self.evaluate(|scope| {
            scope
                .edd()
                .item(name)
                .is_some_and(|item| crate::edd::service_of(scope, item) == Ok(Service::Read))
        });
        let turn = if is_read { None } else { self.take_turn().await? };
        // An action's own write has just read what it needs.
        if run.user.is_some() || !is_read {
            self.forget();
        }
        let sent = self.send_command(name, number, devices, run).await;
        self.end_turn(turn);
        match sent {
            // Only a device that does not answer is a matter for the error policy.
            Err(failure)
                if self.refusal.as_ref().is_some_and(|it| it.reason == Reason::Unreachable) =>
            {
                Ok(Answer::Failed(failure.message))
            }
            sent => sent.map_err(|failure| failure.at(format!("COMMAND {}", brief(name)))),
        }
    }

    async fn send_command(
        &mut self,
        name: &str,
        number: Option<i128>,
        assigned: Vec<Typed>,
        run: &mut Run<'_>,
    ) -> Result<Answer, Failure> {
        let year_base = self.template.year_base;
        let exchange = |scope: &Scope| {
            scope
                .edd()
                .item(name)
                .map(|item| Exchange::of(scope, item, number, year_base))
                .transpose()
        };
        let exchange =
            self.one(exchange).await?.ok_or_else(|| failure!(BadNoMatch, "there is none"))?;
        let exchange = Arc::new(exchange);
        let (reply, mut values) = match exchange.service() {
            Service::Read => {
                let message = Message { exchange: exchange.clone(), data: Vec::new() };
                (self.send(vec![message]).await.swap_remove(0), Vec::new())
            }
            _ => self.change_for_method(&exchange, assigned, run).await?,
        };
        match reply.delivery {
            Delivery::Answered if reply.status.status.is_good() => {}
            Delivery::Answered => {
                return Ok(Answer::Reply(response_code(reply.status.status.bits()), Vec::new()));
            }
            Delivery::NotSent if self.refusal.is_some() || self.may_go_on().is_err() => {
                return Err(reply.status);
            }
            _ => return Ok(Answer::Failed(reply.status.message)),
        }
        let (template, mut received) = (self.template.clone(), unpack(&exchange, &reply)?);
        for path in exchange.received() {
            let Some(raw) = received.remove(path) else { continue };
            let value = to_eddl(
                &self.pass(path, Stage::PostRead, raw).await.map_err(|it| it.at(brief(path)))?,
            );
            if self.one(|scope| template.lives_in_host(scope, path)).await? {
                run.replied.insert(path.clone(), value.clone());
            }
            values.push((path.clone(), value));
        }
        Ok(Answer::Reply(response_code(reply.status.status.bits()), values))
    }

    /// Also gives what it sent of the method's assignments, which the device now has.
    async fn change_for_method(
        &mut self,
        exchange: &Arc<Exchange>,
        assigned: Vec<Typed>,
        run: &mut Run<'_>,
    ) -> Result<(Reply, Vec<(Path, eddl::Value)>), Failure> {
        run.changes += 1;
        if run.changes > MAX_CHANGES {
            fail!(
                BadTooManyOperations,
                "the method sends more than {MAX_CHANGES} Writes and calls without a wait; look for an endless loop"
            );
        }
        let mut assigned = HashMap::<_, _>::from_iter(
            assigned.into_iter().map(|(path, item, value)| (path, (item, value))),
        );
        let mut given = Vec::new();
        for path in exchange.sent() {
            if let Some((item, value)) = assigned.remove(path) {
                given.push((path.clone(), fitted(item, &value).map_err(|it| it.at(brief(path)))?));
            }
        }
        // HANDLING READ keeps users from a variable that only a method may set. A condition in it
        // says when nobody may.
        let edd = self.template.edd.clone();
        let is_conditional = |path: &&Path| Access::of(&Scope::new(&edd, &(), ""), path).is_err();
        let guarded =
            Vec::from_iter(given.iter().map(|(path, _)| path).filter(is_conditional).cloned());
        if exchange.service() == Service::Write {
            for (allowed, path) in self.check_access(&guarded).await.into_iter().zip(&guarded) {
                allowed.map_err(|failure| failure.at(brief(path)))?;
            }
        }
        let unsent = assigned.into_iter().map(|(path, (_, value))| (path, value)).collect();
        let units = self.check_method_units(exchange, &given, &unsent, run).await?;
        let outer = std::mem::take(&mut self.coming);
        self.coming.extend(given.iter().cloned());
        let sent = match self.complete(std::slice::from_ref(exchange), true).await {
            Ok(()) => self.deliver(exchange).await,
            Err(failure) => Err(failure),
        };
        self.coming = outer;
        let (reply, aftermath) = sent?;
        self.renew_units(units, run).await;
        aftermath.map_err(|failure| failure.at("it was sent, and then"))?;
        given.retain(|(path, _)| self.template.has_route(path, Service::Read));
        Ok((reply, given.into_iter().map(|(path, value)| (path, to_eddl(&value))).collect()))
    }
}
