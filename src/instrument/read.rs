//! Reads values: from the device in as few requests as may be, or from the host, with their actions.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use fdi_opcua_eddl::{Known, Name, Number, Path, Scope, Unknown};
use futures::future::BoxFuture;

use super::action::{Stage, actions};
use super::line::{Message, unpack};
use super::rules::default_of;
use super::store::{Row, Rows, Shelf, parse_stored};
use super::work::{MAX_ROUNDS, Reading, Work};
use crate::edd::Exchange;
use crate::edd::convert::{from_eddl, to_text};
use crate::failure::{Failure, fail, failure};
use crate::profile::Service;
use crate::value::Kind;
use crate::value::edd::{EddType, Item};

/// An action may read a value that has actions of its own.
const MAX_DEPTH: usize = 16;

/// How one value is read.
struct Source {
    origin: Origin,
    before: Vec<Name>,
    /// Each with its stage.
    after: Vec<(Stage, Vec<Name>)>,
}

enum Origin {
    Device(Arc<Exchange>),
    Host(Reading),
    /// The stored values have not been loaded yet.
    Store,
}

impl Work {
    /// The values as conditions and methods see them.
    pub async fn read(&mut self, paths: &[Path]) -> Vec<Reading> {
        self.fetch(paths.to_vec()).await;
        paths.iter().map(|path| self.reading(path)).collect()
    }

    /// Reads those that this work has not read yet.
    pub(super) fn fetch(&mut self, mut paths: Vec<Path>) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            paths.retain(|path| !self.coming.contains_key(path) && self.is_untried(path));
            if paths.is_empty() || self.depth == MAX_DEPTH {
                return;
            }
            // The device does not have the coming values yet, so they say nothing about its own.
            let suspended = (std::mem::take(&mut self.coming), std::mem::take(&mut self.stale));
            self.depth += 1;
            self.fetch_in_rounds(paths).await;
            self.depth -= 1;
            (self.coming, self.stale) = suspended;
        })
    }

    /// Which command reads a value may depend on other values.
    async fn fetch_in_rounds(&mut self, mut open: Vec<Path>) {
        let mut seen = HashSet::new();
        open.retain(|path| seen.insert(path.clone()));
        let (mut ready, mut blocked, mut may_guess) = (Vec::new(), Vec::new(), false);
        for _ in 0..2 * MAX_ROUNDS {
            let mut needed = Vec::new();
            for (path, count) in std::mem::take(&mut open).into_iter().zip(1..) {
                if count % 256 == 0 {
                    tokio::task::yield_now().await;
                }
                match self.source(&path, may_guess).await {
                    Ok(source) => ready.push((path, source)),
                    Err(Unknown::Needs(paths)) => {
                        let fresh = paths
                            .iter()
                            .filter(|it| self.is_untried(it) && seen.insert((*it).clone()));
                        needed.extend(fresh.cloned());
                        blocked.push((path, Unknown::Needs(paths)));
                    }
                    Err(fault) => {
                        drop(self.readings.insert(path, Reading::of(Err(self.explain(&fault)))))
                    }
                }
            }
            if !needed.is_empty() {
                open = needed;
                continue;
            } else if ready.is_empty() && std::mem::replace(&mut may_guess, true) {
                break;
            }
            self.take(std::mem::take(&mut ready)).await;
            open =
                blocked.drain(..).map(|(path, _)| path).filter(|it| self.is_untried(it)).collect();
            if open.is_empty() {
                break;
            }
        }
        for (path, unknown) in blocked {
            let failure = self.explain(&unknown);
            self.readings.entry(path).or_insert(Reading::of(Err(failure)));
        }
    }

    async fn source(&mut self, path: &Path, may_guess: bool) -> Known<Source> {
        let source = self.evaluate(|scope| self.find_source(scope, path, may_guess))?;
        if !matches!(source.origin, Origin::Store) {
            return Ok(source);
        }
        self.load_stored().await;
        self.evaluate(|scope| self.find_source(scope, path, may_guess))
    }

    fn find_source(&self, scope: &Scope, path: &Path, may_guess: bool) -> Known<Source> {
        let item = self.template.item_of(scope, path)?;
        let plain = |origin| Ok(Source { origin, before: Vec::new(), after: Vec::new() });
        let is_hosts = self.template.lives_in_host(scope, path)?;
        if let Some(value) = self.assigned.get(path) {
            return plain(Origin::Host(Reading::of(Ok(value.clone()))));
        }
        let refresh = (Stage::Refresh, actions(scope, path, Stage::Refresh)?);
        if is_hosts || self.line.is_none() {
            let origin = self.in_host(scope, path, item, is_hosts)?;
            return Ok(Source { origin, before: Vec::new(), after: vec![refresh] });
        }
        match self.template.choose(scope, std::slice::from_ref(path), Service::Read, may_guess)? {
            Some(exchange) => Ok(Source {
                origin: Origin::Device(exchange),
                before: actions(scope, path, Stage::PreRead)?,
                after: vec![(Stage::PostRead, actions(scope, path, Stage::PostRead)?), refresh],
            }),
            None => plain(Origin::Host(Reading::of(Err(failure!(
                BadNotReadable,
                "no READ command has it in its REPLY; add one to the EDD"
            ))))),
        }
    }

    fn in_host(&self, scope: &Scope, path: &Path, item: Item, is_hosts: bool) -> Known<Origin> {
        let row = match &self.stored {
            None => return Ok(Origin::Store),
            Some(Err(failure)) => return Ok(Origin::Host(Reading::of(Err(failure.clone())))),
            Some(Ok(rows)) => rows.get(&path.to_string()),
        };
        let password = self.keeper.passwords.lock().get(path).cloned();
        let stored = row.map(|row| parse_stored(item, row));
        if let Some(value) = password.filter(|_| self.line.is_some()).map(Ok).or(stored) {
            return Ok(Origin::Host(Reading::of(value)));
        }
        let value = match default_of(scope, path)? {
            Some(default) => from_eddl(item, &default).map_err(|it| it.at("its DEFAULT_VALUE")),
            None if is_hosts && item.edd_type.is_text() => Ok(Kind::Text(String::new())),
            None if is_hosts && item.edd_type == EddType::Octet => {
                Ok(Kind::Bytes(vec![0; item.size]))
            }
            None if is_hosts => from_eddl(item, &fdi_opcua_eddl::Value::Number(Number::Whole(0))),
            None => Err(failure!(
                BadNoValue,
                "it has no offline value and no DEFAULT_VALUE; set it, or save the device into the offline set"
            )),
        };
        Ok(Origin::Host(Reading { is_default: true, ..Reading::of(value) }))
    }

    fn shelf(&self) -> Shelf {
        if self.line.is_some() { Shelf::Host } else { Shelf::Offline }
    }

    pub(super) async fn load_stored(&mut self) {
        let loaded = match &self.keeper.store {
            _ if self.stored.is_some() => return,
            Some(store) => store.load(&self.keeper.tag, &self.shelf()).await,
            None => Ok(Rows::new()),
        };
        self.stored = Some(loaded.map_err(|refusal| self.refused(refusal)));
    }

    /// Keeps checked values in the host, all or none.
    pub(super) async fn keep(&mut self, values: &[(Path, Item, Kind)]) -> Result<(), Failure> {
        let (secret, plain): (Vec<_>, Vec<_>) =
            values.iter().partition(|(_, item, _)| item.edd_type == EddType::Password);
        if self.line.is_none() && !secret.is_empty() {
            fail!(BadNotWritable, "a password is never stored; set it online");
        }
        let paths = Vec::from_iter(plain.iter().map(|(path, ..)| path.clone()));
        let rows =
            plain.iter().zip(self.plain_units(&paths).await).map(|((path, item, value), unit)| {
                (
                    path.to_string(),
                    Row { value: to_text(*item, value), unit: unit.unwrap_or_default() },
                )
            });
        let rows = Rows::from_iter(rows);
        if let Some(store) = self.keeper.store.clone().filter(|_| !rows.is_empty()) {
            let changed = store.change(&self.keeper.tag, &self.shelf(), rows, None).await;
            changed.map_err(|refusal| self.refused(refusal))?;
        }
        let secret = secret.into_iter().map(|(path, _, value)| (path.clone(), value.clone()));
        self.keeper.passwords.lock().extend(secret);
        self.forget();
        Ok(())
    }

    async fn take(&mut self, ready: Vec<(Path, Source)>) {
        let (mut places, mut messages, mut waiting) = (HashMap::new(), Vec::new(), Vec::new());
        for (path, source) in ready {
            if let Err(failure) = self.act(&path, Stage::PreRead, &source.before, None).await {
                self.readings.insert(path, Reading::of(Err(failure)));
                continue;
            } else if let Origin::Device(exchange) = &source.origin {
                places.entry((exchange.command.clone(), exchange.number)).or_insert_with(|| {
                    messages.push(Message { exchange: exchange.clone(), data: Vec::new() });
                    messages.len() - 1
                });
            }
            waiting.push((path, source));
        }
        let exchanges = Vec::from_iter(messages.iter().map(|message| message.exchange.clone()));
        let replies = if messages.is_empty() { Vec::new() } else { self.send(messages).await };
        let values =
            Vec::from_iter(exchanges.iter().zip(&replies).map(|(own, reply)| unpack(own, reply)));
        // An action may use the others, so those that have none come first.
        waiting.sort_by_key(|(_, source)| source.after.iter().any(|(_, all)| !all.is_empty()));
        for (path, Source { origin, after, .. }) in waiting {
            let mut reading = match origin {
                _ if self.readings.contains_key(&path) => continue,
                Origin::Host(reading) => reading,
                Origin::Store => continue,
                Origin::Device(own) => {
                    let at = places[&(own.command.clone(), own.number)];
                    match (values.get(at), replies.get(at)) {
                        (Some(Ok(values)), Some(reply)) => Reading {
                            value: values.get(&path).cloned(),
                            status: reply.status.clone(),
                            source_time: reply.source_time,
                            is_default: false,
                        },
                        (Some(Err(failure)), _) => Reading::of(Err(failure.clone())),
                        _ => continue,
                    }
                }
            };
            for (stage, methods) in after.iter().filter(|(_, all)| !all.is_empty()) {
                let Some(value) = reading.value.take() else { break };
                match self.act(&path, *stage, methods, Some(value)).await {
                    Ok(value) => reading.value = value,
                    Err(failure) => reading.status = failure,
                }
            }
            self.readings.insert(path, reading);
        }
    }
}
