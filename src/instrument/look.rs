//! What changes nothing: listing, describing, getting and watching.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fdi_opcua_eddl::Path;
use futures::StreamExt;
use opcua::types::StatusCode;
use tokio::sync::mpsc::Sender;
use tokio::time::{Instant, MissedTickBehavior};

use super::bond::Nameplate;
use super::describe::{Parameter, Shown};
use super::health::Health;
use super::menus::{Menu, Method};
use super::registry::Instruments;
use super::visit::Visit;
use super::work::Work;
use crate::failure::{Failure, Refusal, failure, refuse};
use crate::gate::{Call, Lock};

const MAX_VALUES: usize = 200_000;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

/// Which values a call means.
#[derive(Clone)]
pub(crate) enum View {
    Online,
    Offline,
    /// The caller's edit context with this id.
    Edit(String),
}

pub(crate) struct Listed {
    pub tag: String,
    pub address: String,
    pub start_node: String,
    pub edd: String,
    pub device: Option<Nameplate>,
    pub health: Result<Health, Failure>,
    pub lock: Option<Lock>,
}

pub(crate) struct Description {
    pub parameters: Vec<Parameter>,
    pub menus: Vec<Menu>,
    pub methods: Vec<Method>,
    pub misfits: Vec<(String, Failure)>,
}

impl Instruments {
    pub async fn list(self: &Arc<Self>, call: &Call, deadline: Instant) -> Vec<Listed> {
        let visible =
            self.all().into_iter().filter(|own| self.gate.is_in_reach(call, &own.bond.address));
        let visit = |instrument| Visit {
            all: self.clone(),
            instrument,
            call: call.clone(),
            language: "en".to_owned(),
            deadline,
        };
        let listing = Vec::from_iter(visible.map(visit).map(|own| Box::pin(own.listed())));
        // Unordered, so that one device that does not answer holds up no other.
        let mut all: Vec<_> = futures::stream::iter(listing).buffer_unordered(256).collect().await;
        all.sort_by(|a, b| a.tag.cmp(&b.tag));
        all
    }
}

impl Work {
    /// In the order of the names. With none, all that can be read now.
    async fn get_named(&mut self, names: &[String]) -> Result<Vec<Shown>, Refusal> {
        if names.is_empty() {
            let template = self.template.clone();
            let obstacles = self.obstacles(&template.parameters).await;
            let is_hidden = |own: &Failure| {
                matches!(own.status, StatusCode::BadInvalidState | StatusCode::BadNotReadable)
            };
            let open = template
                .parameters
                .iter()
                .zip(obstacles)
                .filter(|(_, own)| !own.as_ref().is_some_and(is_hidden));
            let paths = Vec::from_iter(open.map(|(path, _)| path.clone()));
            return Ok(self.get(&paths).await);
        }
        let (mut resolved, mut paths) = (Vec::new(), Vec::new());
        // In parts, since each name may stand for a large array.
        for part in names.chunks(20) {
            for own in self.resolve(part, resolved.len() < 100).await {
                resolved.push(own.as_ref().map(Vec::len).map_err(Clone::clone));
                paths.extend(own.unwrap_or_default());
            }
            if paths.len() > MAX_VALUES {
                refuse!(
                    PastLimit,
                    BadTooManyOperations,
                    "the names stand for more than {MAX_VALUES} values; ask for fewer"
                );
            }
        }
        let (mut values, mut all) = (self.get(&paths).await.into_iter(), Vec::new());
        for (name, own) in names.iter().zip(resolved) {
            match own {
                Ok(count) => all.extend(values.by_ref().take(count)),
                Err(failure) => all.push(Shown::failed(name, failure)),
            }
        }
        Ok(all)
    }

    /// Says which values the edit context has, and which it makes meaningless.
    pub(super) fn mark_edited(&self, values: &mut [Shown]) {
        for shown in values {
            let Ok(path) = shown.name.parse::<Path>() else { continue };
            if shown.value.is_some() && self.coming.contains_key(&path) {
                shown.status = Failure::new(StatusCode::GoodEdited, "");
            } else if shown.status.status == StatusCode::BadDependentValueChanged {
                shown.status = failure!(
                    BadDominantValueChanged,
                    "it changes with an edited value; apply that, or give this one too"
                );
            }
        }
    }
}

impl Visit {
    async fn listed(self) -> Listed {
        let (health, own) = (self.work(false).health().await, &self.instrument);
        Listed {
            tag: own.tag.clone(),
            address: own.bond.address.to_string(),
            start_node: own.bond.start.as_ref().map(ToString::to_string).unwrap_or_default(),
            edd: own.edd.clone(),
            device: own.bond.held().as_ref().map(Nameplate::of),
            health,
            lock: self.gate().lock_of(&own.tag),
        }
    }

    pub(super) async fn work_in(&self, view: &View) -> Result<Work, Refusal> {
        match view {
            View::Online => Ok(self.work(false)),
            View::Offline => Ok(self.work(true)),
            View::Edit(id) => self.edited_work(id).await,
        }
    }

    /// What the device would have to tell is marked as not known where it does not answer.
    pub async fn describe(&self, view: &View) -> Result<Description, Refusal> {
        let mut work = self.work_in(view).await?;
        let parameters = work.parameters(&self.instrument.template.parameters).await;
        let invalid =
            parameters.iter().filter(|own| own.access.is_some_and(|access| !access.is_valid));
        let invalid = HashSet::from_iter(invalid.map(|own| own.path.to_string()));
        let (menus, methods) = (work.menus(&invalid).await, work.methods().await);
        Ok(Description { parameters, menus, methods, misfits: work.misfits().await })
    }

    pub async fn get(&self, view: &View, names: &[String]) -> Result<Vec<Shown>, Refusal> {
        let mut work = self.work_in(view).await?;
        let mut values = work.get_named(names).await?;
        work.mark_edited(&mut values);
        work.refusal.map_or(Ok(values), Err)
    }

    /// Sends what has changed, until `out` closes or the instrument is removed.
    pub async fn watch(
        mut self,
        is_offline: bool,
        names: Vec<String>,
        interval: Duration,
        out: Sender<Vec<Shown>>,
    ) -> Result<(), Refusal> {
        let mut ticks = tokio::time::interval(interval.max(SHORTEST_INTERVAL));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut last = HashMap::<String, String>::new();
        loop {
            ticks.tick().await;
            let deadline = Instant::now() + self.gate().call_timeout();
            self = self.all.visit(
                self.call.clone(),
                &self.instrument.tag,
                &self.language,
                deadline,
            )?;
            let mut values = self.work(is_offline).get_named(&names).await?;
            let state = |own: &Shown| {
                format!("{:?}", (own.status.status, &own.text, &own.meaning, &own.unit, &own.label))
            };
            let now = HashMap::from_iter(values.iter().map(|own| (own.name.clone(), state(own))));
            values.retain(|own| last.get(&own.name) != now.get(&own.name));
            let vanished = last.keys().filter(|name| !now.contains_key(*name));
            values.extend(vanished.map(|name| {
                Shown::failed(name, failure!(BadInvalidState, "it cannot be read any more"))
            }));
            last = now;
            if !values.is_empty() && out.send(values).await.is_err() {
                return Ok(());
            }
        }
    }
}
