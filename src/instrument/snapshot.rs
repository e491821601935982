//! An instrument's configuration as one place has it, and what differs between two.

use std::collections::{BTreeMap, HashMap, HashSet};

use fdi_opcua_eddl::{Path, Scope};
use opcua::types::StatusCode;

use super::bond::Nameplate;
use super::describe::Shown;
use super::rules::{Access, Given, rounded};
use super::sheet;
use super::store::{ABOUT, Row, Rows, Shelf, parse_stored};
use super::template::has_class;
use super::work::{Reading, Work};
use crate::edd::convert::{is_same, to_text};
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::gate::Held;
use crate::profile::Service;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::EddType;

/// Where an EDD lists what a transfer to the device writes.
const DOWNLOAD_MENU: &str = "download_to_device_root_menu";

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Place {
    Device,
    Offline,
    Saved(String),
    File(Vec<u8>),
}

#[derive(Default)]
pub(super) struct Snapshot {
    /// Where it is from: manufacturer, model, revision, serial_number and edd.
    pub about: BTreeMap<String, String>,
    pub values: Vec<Taken>,
    pub left_out: Vec<(String, Failure)>,
}

#[derive(Clone)]
pub(super) struct Taken {
    pub path: Path,
    pub raw: Kind,
    /// In English. Empty where it has none, or the set does not say.
    pub unit: String,
    pub shown: Shown,
}

/// `None` where a set does not have it.
pub(crate) struct Difference {
    pub name: String,
    pub first: Option<Shown>,
    pub second: Option<Shown>,
}

impl Taken {
    /// As people see them. Converting a DOUBLE to and fro changes its last digits, so 15 count.
    pub fn is_same(&self, other: &Self) -> bool {
        let has_one_unit = self.unit == other.unit || self.unit.is_empty() || other.unit.is_empty();
        has_one_unit
            && self.shown.value.as_ref().zip(other.shown.value.as_ref()).is_some_and(|pair| {
                match pair {
                    (Kind::Double(a), Kind::Double(b)) if rounded(*a) == rounded(*b) => true,
                    (a, b) => is_same(a, b),
                }
            })
    }
}

impl Snapshot {
    pub fn by_path(&self) -> HashMap<&Path, &Taken> {
        self.values.iter().map(|own| (&own.path, own)).collect()
    }

    /// Those that are left out are shown with why.
    pub fn shown(&self) -> HashMap<String, Shown> {
        let missing = self
            .left_out
            .iter()
            .map(|(name, why)| (name.clone(), Shown::failed(name, why.clone())));
        missing
            .chain(self.values.iter().map(|own| (own.shown.name.clone(), own.shown.clone())))
            .collect()
    }

    /// What says that the two are not for the same kind of device.
    pub fn conflicts(&self, other: &Self) -> Vec<(&'static str, String, String)> {
        let conflict = |key: &'static str| {
            let (a, b) = (self.about.get(key)?, other.about.get(key)?);
            (a.trim() != b.trim()).then(|| (key, crate::text::quoted(a), crate::text::quoted(b)))
        };
        ["manufacturer", "model", "revision", "edd"].into_iter().filter_map(conflict).collect()
    }

    /// Also gives how many are equal. What one could not give is never equal.
    pub fn differences(&self, other: &Self) -> (Vec<Difference>, usize) {
        let theirs = other.by_path();
        let equal = self
            .values
            .iter()
            .filter(|own| theirs.get(&own.path).is_some_and(|it| own.is_same(it)));
        let equal = HashSet::<&str>::from_iter(equal.map(|own| own.shown.name.as_str()));
        let names = [self, other].into_iter().flat_map(|set| {
            set.values
                .iter()
                .map(|own| &own.shown.name)
                .chain(set.left_out.iter().map(|(name, _)| name))
        });
        let (mut first, mut second) = (self.shown(), other.shown());
        let difference = |name: &String| Difference {
            name: name.clone(),
            first: first.remove(name),
            second: second.remove(name),
        };
        let all = names.filter(|name| !equal.contains(name.as_str())).map(difference);
        (all.filter(|own| own.first.is_some() || own.second.is_some()).collect(), equal.len())
    }
}

fn malformed(failure: Failure) -> Refusal {
    failure.on(Reason::MalformedRequest)
}

impl Work {
    /// The device's values that stay as they are until someone writes them.
    pub(super) async fn steady(&mut self) -> Result<Vec<Path>, Refusal> {
        let template = self.template.clone();
        let is_steady = |scope: &Scope, path: &Path| {
            Ok(template.has_route(path, Service::Read)
                && !template.lives_in_host(scope, path)?
                && !has_class(scope, path, "DYNAMIC")?
                && template.item_of(scope, path)?.edd_type != EddType::Password)
        };
        let answers =
            self.each(&template.parameters, is_steady).await.into_iter().zip(&template.parameters);
        let steady = answers.filter_map(|(own, path)| {
            own.map(|is_steady| is_steady.then(|| path.clone()))
                .map_err(|it| it.at(brief(path)))
                .transpose()
        });
        steady.collect::<Result<_, _>>().map_err(|failure| self.refusal_for(failure))
    }

    /// Those of them that someone may write, in some state of the device.
    pub(super) async fn configuration(&mut self) -> Result<Vec<Path>, Refusal> {
        let (mut paths, template) = (self.steady().await?, self.template.clone());
        let is_fixed = |path: &Path| {
            Access::of(&Scope::new(&template.edd, &(), "en"), path).is_ok_and(|own| !own.may_write)
        };
        paths.retain(|path| template.has_route(path, Service::Write) && !is_fixed(path));
        let listed =
            self.values_in(DOWNLOAD_MENU).await.map_err(|failure| self.refusal_for(failure))?;
        if let Some(listed) = listed {
            let mut all = HashSet::<Path>::from_iter(paths);
            paths = listed.into_iter().filter(|path| all.remove(path)).collect();
        }
        Ok(paths)
    }

    fn about_edd(&self) -> (String, String) {
        // DD_REVISION changes with the EDD alone, and not with the device.
        let [manufacturer, device_type, revision, _] = &self.template.edd.identity;
        (
            "edd".to_owned(),
            format!("manufacturer {manufacturer} type {device_type} revision {revision}"),
        )
    }

    /// Those that are not valid now are no part of it. A failure that may pass fails it all.
    pub(super) async fn device_snapshot(
        &mut self,
        held: &Held,
        paths: &[Path],
    ) -> Result<Snapshot, Refusal> {
        if let Some(property) = held
            .identity
            .unknown
            .keys()
            .find(|name| name.ends_with("Revision") && **name != "HardwareRevision")
        {
            refuse!(
                Unreachable,
                BadWaitingForInitialData,
                "the device cannot tell its {property} now; try again"
            );
        }
        let Nameplate { manufacturer, model, revision, serial_number } = Nameplate::of(held);
        let about = [
            ("manufacturer", manufacturer),
            ("model", model),
            ("revision", revision),
            ("serial_number", serial_number),
        ];
        let about =
            about.into_iter().map(|(key, text)| (key.to_owned(), text)).chain([self.about_edd()]);
        let mut snapshot = Snapshot { about: about.collect(), ..Snapshot::default() };
        let shown = self.get(paths).await;
        for ((path, shown), unit) in paths.iter().zip(shown).zip(self.plain_units(paths).await) {
            let is_hidden = matches!(
                shown.status.status,
                StatusCode::BadInvalidState | StatusCode::BadNotReadable
            );
            let raw = if shown.value.is_some() {
                self.reading(path).good().cloned()
            } else {
                Err(shown.status.clone())
            };
            match raw.and_then(|raw| Ok((raw, unit?))) {
                Ok((raw, unit)) => {
                    snapshot.values.push(Taken { path: path.clone(), raw, unit, shown })
                }
                Err(failure) if is_hidden && !failure.is_from_device && self.is_untried(path) => {}
                Err(failure) if failure.is_transient() || self.refusal.is_some() => {
                    return Err(self
                        .refusal
                        .clone()
                        .unwrap_or_else(|| failure.at(brief(path)).on(Reason::Unreachable)));
                }
                Err(failure) => snapshot.left_out.push((shown.name, failure)),
            }
        }
        Ok(snapshot)
    }

    /// A set that the store or a file has. What its conditions need beyond it comes from this work.
    pub(super) async fn snapshot(&mut self, place: &Place) -> Result<Snapshot, Refusal> {
        let snapshot = match place {
            Place::Device => refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "the device cannot stand here; name a file, the offline set or a saved set"
            ),
            Place::Offline => self.stored_snapshot(Shelf::Offline).await,
            Place::Saved(name) => self.stored_snapshot(Shelf::saved(name)?).await,
            Place::File(content) => self.file_snapshot(content).await,
        };
        self.coming.clear();
        snapshot
    }

    async fn stored_snapshot(&mut self, shelf: Shelf) -> Result<Snapshot, Refusal> {
        let Some(store) = self.keeper.store.clone() else { return Ok(Snapshot::default()) };
        let (mut rows, mut snapshot) =
            (store.load(&self.keeper.tag, &shelf).await?, Snapshot::default());
        if let (Shelf::Saved(name), true) = (&shelf, rows.is_empty()) {
            refuse!(
                UnknownItem,
                BadNotFound,
                "{} has no saved set {name}; save one first",
                self.keeper.tag
            );
        }
        let (template, mut given, mut units) = (self.template.clone(), Vec::new(), Vec::new());
        for path in &template.parameters {
            let Some(row) = rows.remove(&path.to_string()) else { continue };
            let item = self.one(|scope| template.item_of(scope, path)).await;
            match item.and_then(|item| parse_stored(item, &row)) {
                Ok(raw) => {
                    given.push((path.clone(), raw));
                    units.push(row.unit);
                }
                Err(failure) => snapshot.left_out.push((path.to_string(), failure)),
            }
        }
        for (name, row) in rows {
            match name.strip_prefix(ABOUT) {
                Some(key) => drop(snapshot.about.insert(key.to_owned(), row.value)),
                None => snapshot.left_out.push((
                    name,
                    failure!(
                        BadNoMatch,
                        "its stored value is kept, but the EDD has no such variable"
                    ),
                )),
            }
        }
        self.coming.extend(given.iter().cloned());
        snapshot.values = self.taken(given, units).await;
        Ok(snapshot)
    }

    /// Any row that cannot be understood refuses the file.
    async fn file_snapshot(&mut self, content: &[u8]) -> Result<Snapshot, Refusal> {
        let (template, mut about, mut given, mut lines) =
            (self.template.clone(), BTreeMap::new(), Vec::new(), Vec::new());
        let mut places = HashMap::new();
        for line in sheet::read(content).map_err(malformed)? {
            let placed = |failure: Failure| malformed(failure.at(line.place()));
            if let Some(key) = line.name.strip_prefix(ABOUT) {
                let text = line.text().map_err(placed)?;
                if about.insert(key.to_owned(), text.clone()).is_some_and(|other| other != text) {
                    return Err(placed(failure!(
                        BadInvalidArgument,
                        "an earlier row gives it another value; keep one"
                    )));
                }
                continue;
            }
            let paths = self
                .resolve(std::slice::from_ref(&line.name), true)
                .await
                .swap_remove(0)
                .map_err(placed)?;
            let [path] = <[_; 1]>::try_from(paths).map_err(|_| {
                placed(failure!(BadInvalidArgument, "it has several values; give each its own row"))
            })?;
            let item = self.one(|scope| template.item_of(scope, &path)).await.map_err(placed)?;
            let value = line.value(item).map_err(placed)?;
            match places.insert(path.clone(), (value.clone(), line.unit.clone())) {
                Some(other) if other == (value.clone(), line.unit.clone()) => continue,
                Some(_) => {
                    return Err(placed(failure!(
                        BadInvalidArgument,
                        "an earlier row gives it another value; keep one"
                    )));
                }
                None => given.push((path, Given::Shown(value))),
            }
            lines.push(line);
        }
        let mut values = Vec::new();
        for (((path, _), raw), line) in given.iter().zip(self.assume(&given).await).zip(&lines) {
            let refusal = |failure: Failure| {
                self.refusal.clone().unwrap_or_else(|| malformed(failure.at(line.place())))
            };
            values.push(((path.clone(), raw.map_err(refusal)?), line.unit.clone()));
        }
        // In the EDD's order, so that the order of the rows decides nothing.
        let order = HashMap::<_, _>::from_iter(template.parameters.iter().zip(0..));
        values.sort_by_key(|((path, _), _)| order.get(path).copied().unwrap_or(usize::MAX));
        let (values, units) = values.into_iter().unzip();
        Ok(Snapshot { about, values: self.taken(values, units).await, left_out: Vec::new() })
    }

    /// The values are coming ones. Each keeps the unit that its set gives it.
    async fn taken(&mut self, values: Vec<(Path, Kind)>, units: Vec<String>) -> Vec<Taken> {
        let paths = Vec::from_iter(values.iter().map(|(path, _)| path.clone()));
        let readings =
            values.iter().map(|(path, raw)| (path.clone(), Reading::of(Ok(raw.clone())))).collect();
        let (shown, derived) = (self.present(readings).await, self.plain_units(&paths).await);
        let all = values.into_iter().zip(units).zip(shown).zip(derived).map(
            |((((path, raw), unit), mut shown), derived)| {
                if !unit.is_empty() && derived.as_ref() != Ok(&unit) {
                    (shown.unit, shown.warning) = (unit.clone(), String::new());
                }
                Taken { path, raw, unit, shown }
            },
        );
        all.collect()
    }

    /// Holds each value's unit against the one that the set itself, or else this work, gives it.
    pub(super) async fn check_units(&mut self, values: &[Taken]) -> Result<(), Refusal> {
        self.coming.extend(values.iter().map(|own| (own.path.clone(), own.raw.clone())));
        let stated = Vec::from_iter(values.iter().filter(|own| !own.unit.is_empty()));
        let units =
            self.plain_units(&Vec::from_iter(stated.iter().map(|own| own.path.clone()))).await;
        self.coming.clear();
        for (Taken { path, unit, .. }, derived) in stated.into_iter().zip(units) {
            let derived = derived.map_err(|failure| self.refusal_for(failure.at(brief(path))))?;
            if derived.trim() != unit.trim() {
                let (name, unit, derived) =
                    (brief(path), brief(unit), crate::text::quoted(derived));
                refuse!(
                    NotPossible,
                    BadDominantValueChanged,
                    "{name} is given in {unit}, but its unit would be {derived}; nothing is converted, so give it anew in that unit"
                );
            }
        }
        Ok(())
    }

    /// As the store keeps it.
    pub(super) fn rows(&self, snapshot: &Snapshot) -> Rows {
        let about = snapshot.about.iter().map(|(key, text)| {
            (format!("{ABOUT}{key}"), Row { value: text.clone(), unit: String::new() })
        });
        let row = |own: &Taken| {
            let item = self.evaluate(|scope| self.template.item_of(scope, &own.path)).ok()?;
            Some((
                own.path.to_string(),
                Row { value: to_text(item, &own.raw), unit: own.unit.clone() },
            ))
        };
        about.chain(snapshot.values.iter().filter_map(row)).collect()
    }
}
