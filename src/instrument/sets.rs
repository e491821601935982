//! Saves a configuration, and compares two.

use std::collections::HashSet;
use std::sync::Arc;

use fdi_opcua_eddl::{Path, Scope};
use serde_json::json;

use super::line::Binding;
use super::sheet;
use super::snapshot::{Difference, Place, Snapshot};
use super::store::{ABOUT, Shelf};
use super::visit::Visit;
use super::work::Work;
use crate::failure::{Failure, Reason, Refusal, refuse};
use crate::gate::Held;
use crate::text::brief;

pub(crate) struct Saved {
    pub count: usize,
    pub left_out: Vec<(String, Failure)>,
    /// For a file.
    pub content: Vec<u8>,
}

pub(crate) struct Comparison {
    pub differences: Vec<Difference>,
    pub equal: usize,
    pub notes: Vec<String>,
}

impl Work {
    /// What a restore would write of a set. `held` is the device, if the set may be that.
    pub(super) async fn configuration_in(
        &mut self,
        place: &Place,
        held: Option<&Held>,
    ) -> Result<Snapshot, Refusal> {
        if let (Place::Device, Some(held)) = (place, held) {
            let paths = self.configuration().await?;
            return self.device_snapshot(held, &paths).await;
        }
        let mut snapshot = self.snapshot(place).await?;
        self.coming.extend(snapshot.values.iter().map(|own| (own.path.clone(), own.raw.clone())));
        let paths = self.configuration().await;
        self.coming.clear();
        let paths = paths?;
        let names = HashSet::<String>::from_iter(paths.iter().map(Path::to_string));
        if let (Place::File(_), Some(stray)) =
            (place, snapshot.values.iter().find(|own| !names.contains(&own.shown.name)))
        {
            refuse!(
                MalformedRequest,
                BadNotWritable,
                "the file has {}, which is no setting that the EDD reads and writes; remove its row",
                brief(&stray.path)
            );
        }
        snapshot.left_out.retain(|(name, why)| {
            names.contains(name) || why.status == opcua::types::StatusCode::BadNoMatch
        });
        let mut values = std::collections::HashMap::<_, _>::from_iter(
            snapshot.values.into_iter().map(|own| (own.path.clone(), own)),
        );
        snapshot.values = paths.iter().filter_map(|path| values.remove(path)).collect();
        Ok(snapshot)
    }

    /// A file gets into the store only as a user's values would.
    async fn check_file(&mut self, snapshot: &Snapshot) -> Result<(), Refusal> {
        self.check_units(&snapshot.values).await?;
        let pairs =
            Vec::from_iter(snapshot.values.iter().map(|own| (own.path.clone(), own.raw.clone())));
        self.coming.extend(pairs.iter().cloned());
        let checked = self.check_limits(&pairs).await;
        self.coming.clear();
        let mut checked = checked.into_iter().zip(&pairs);
        checked
            .try_for_each(|(own, (path, _))| own.map_err(|it| self.refusal_for(it.at(brief(path)))))
    }

    /// The offline values that no device has, which a transfer leaves alone.
    async fn host_names(&mut self) -> HashSet<String> {
        let template = self.template.clone();
        let is_hosts = |scope: &Scope, path: &Path| template.lives_in_host(scope, path);
        let answers =
            self.each(&template.parameters, is_hosts).await.into_iter().zip(&template.parameters);
        answers.filter(|(own, _)| *own != Ok(false)).map(|(_, path)| path.to_string()).collect()
    }

    fn sheet(&self, snapshot: &Snapshot) -> Result<Vec<u8>, Refusal> {
        let about = snapshot
            .about
            .iter()
            .map(|(key, text)| sheet::Entry::of_text(format!("{ABOUT}{key}"), text));
        let entry = |own: &super::snapshot::Taken| {
            let value = own
                .shown
                .value
                .as_ref()
                .ok_or_else(|| own.shown.status.clone().at(brief(&own.path)))?;
            let shown = &own.shown;
            Ok(sheet::Entry::new(
                shown.name.clone(),
                (value, &shown.text),
                &own.unit,
                &shown.label,
                &shown.meaning,
            ))
        };
        let entries: Result<Vec<_>, Failure> =
            about.map(Ok).chain(snapshot.values.iter().map(entry)).collect();
        entries.and_then(|all| sheet::write(&all)).map_err(|failure| self.refusal_for(failure))
    }
}

impl Visit {
    /// On the device that answers now if `is_online`, whichever the instrument is bound to.
    pub(super) async fn fresh_work(
        &self,
        is_online: bool,
    ) -> Result<(Work, Option<Held>), Refusal> {
        let held = if is_online {
            Some(self.instrument.bond.identify(self.deadline).await?)
        } else {
            None
        };
        Ok((self.work_on(held.clone().map(|own| Arc::new(own) as Arc<dyn Binding>)), held))
    }

    /// Whether the device that answers is not the instrument's own.
    pub(super) async fn is_replaced(&self) -> Result<bool, Refusal> {
        let bound = self.instrument.bond.device(self.deadline).await?;
        self.gate().is_replaced(&bound, self.deadline).await
    }

    pub async fn save(self, source: Place, target: Place) -> Result<Saved, Refusal> {
        let shelf = match &target {
            Place::Device => refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "save does not write to the device; restore does"
            ),
            Place::Offline => Some(Shelf::Offline),
            Place::Saved(name) => Some(Shelf::saved(name)?),
            Place::File(_) => None,
        };
        let permit = shelf.as_ref().map(|_| self.permit()).transpose()?;
        self.detached(move |visit, gone| async move {
            let (mut work, held) = visit.fresh_work(source == Place::Device).await?;
            // A new device's factory settings must not take the place of the old one's configuration.
            if held.is_some() && visit.is_replaced().await? {
                refuse!(DeviceChanged, BadInvalidState, "another device has taken the place of {0}; run instrument restore, or instrument accept {0}", visit.instrument.tag);
            }
            work.gone = Some(gone);
            let _turn = work.take_turn().await.map_err(|failure| failure.on(Reason::Overloaded))?;
            let snapshot = match (&held, &target) {
                // Offline conditions also need what cannot be written.
                (Some(held), Place::Offline) => {
                    let paths = work.steady().await?;
                    work.device_snapshot(held, &paths).await?
                }
                _ => work.configuration_in(&source, held.as_ref()).await?,
            };
            if snapshot.values.is_empty() {
                let why = snapshot.left_out.first().map_or("the source has no value that the EDD reads and writes".to_owned(), |(name, why)| format!("{name}: {why}"));
                refuse!(NotPossible, BadNothingToDo, "there is nothing to save: {why}");
            }
            let mut content = Vec::new();
            match (permit, shelf, work.keeper.store.clone()) {
                (Some(permit), Some(shelf), Some(store)) => {
                    if matches!(source, Place::File(_)) {
                        work.check_file(&snapshot).await?;
                    }
                    let mut kept = if shelf == Shelf::Offline { work.host_names().await } else { HashSet::new() };
                    kept.extend(snapshot.left_out.iter().map(|(name, _)| name.clone()).filter(|_| source == target));
                    work.may_go_on().map_err(|failure| failure.on(Reason::Unreachable))?;
                    store.change(&visit.instrument.tag, &shelf, work.rows(&snapshot), Some(kept)).await?;
                    let details = json!({ "source": source.name(), "target": target.name(), "values": snapshot.values.len() });
                    visit.conclude(permit, "save", details, &[]).await;
                }
                _ => content = work.sheet(&snapshot)?,
            }
            Ok(Saved { count: snapshot.values.len(), left_out: snapshot.left_out, content })
        })
        .await
    }

    pub async fn compare(&self, first: &Place, second: &Place) -> Result<Comparison, Refusal> {
        let (mut work, held) = self.fresh_work([first, second].contains(&&Place::Device)).await?;
        let first = work.configuration_in(first, held.as_ref()).await?;
        let second = work.configuration_in(second, held.as_ref()).await?;
        let (differences, equal) = first.differences(&second);
        let note = |(key, a, b)| format!("the {key} is {a} in the first, and {b} in the second");
        Ok(Comparison {
            differences,
            equal,
            notes: first.conflicts(&second).into_iter().map(note).collect(),
        })
    }
}

impl Place {
    /// For the audit trail.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Device => "device".to_owned(),
            Self::Offline => "offline".to_owned(),
            Self::Saved(name) => format!("saved:{name}"),
            Self::File(_) => "file".to_owned(),
        }
    }
}
