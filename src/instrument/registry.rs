//! The instruments of the settings: loading their EDDs, and replacing all of them at once.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use parking_lot::RwLock;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use super::bond::Bond;
use super::contexts::Edits;
use super::line::Binding;
use super::store::Store;
use super::template::Template;
use super::work::Keeper;
use crate::config::{EddSettings, Settings};
use crate::edd::{self, Options, Reading, Severity};
use crate::gate::{Gate, LockedDevice};
use crate::security::StateDir;
use crate::text::brief;
use crate::value::edd::YearBase;

const MAX_INSTRUMENTS: usize = 10_000;
/// Each may take 16 MiB.
pub(super) const MAX_METHODS: usize = 64;
const MAX_ERRORS_TOLD: usize = 10;
/// Between two attempts to identify the devices that have not answered yet.
const PAUSE: Duration = Duration::from_secs(10);

pub(crate) struct Instruments {
    pub(super) gate: Arc<Gate>,
    /// The changes under way, which outlive their callers.
    pub(super) tasks: TaskTracker,
    pub(super) methods: Arc<Semaphore>,
    store: Arc<Store>,
    all: RwLock<BTreeMap<String, Arc<Instrument>>>,
}

/// A reload replaces it. What is under way keeps the old one.
pub(super) struct Instrument {
    pub tag: String,
    /// The EDD's file name.
    pub edd: String,
    pub template: Arc<Template>,
    pub bond: Arc<Bond>,
    pub keeper: Keeper,
    pub edits: Arc<Edits>,
    /// Two calibrations at once would spoil each other.
    pub method: Arc<Semaphore>,
}

impl Instrument {
    pub fn locked_device(&self) -> Option<LockedDevice> {
        Some(LockedDevice { held: self.bond.held()?, changes: self.template.changes.clone() })
    }
}

impl Instruments {
    /// With no instrument yet.
    pub fn new(gate: Arc<Gate>, state: StateDir) -> Arc<Self> {
        Arc::new(Self {
            gate,
            tasks: TaskTracker::new(),
            methods: Arc::new(Semaphore::new(MAX_METHODS)),
            store: Arc::new(Store::new(state)),
            all: RwLock::default(),
        })
    }

    /// Takes the instruments of the settings, and gives their number. After an error, the old ones stay.
    pub async fn load(&self, settings: &Settings) -> Result<usize, String> {
        let wanted = &settings.instruments;
        if wanted.len() > MAX_INSTRUMENTS {
            return Err(format!(
                "the settings have more than {MAX_INSTRUMENTS} instruments; divide them among several services"
            ));
        }
        let files =
            Vec::from_iter(wanted.iter().map(|(tag, own)| (tag.0.clone(), own.edd.clone())));
        let (folders, year_base) = (settings.edd.clone(), self.gate.year_base);
        let templates = match files.is_empty() {
            true => HashMap::new(),
            false => {
                let reading =
                    tokio::task::spawn_blocking(move || templates(files, &folders, year_base));
                reading.await.map_err(|_| "reading the EDDs was cut short")??
            }
        };
        let mut all = self.all.write();
        let mut old = std::mem::take(&mut *all);
        for (tag, own) in wanted {
            let (tag, before) = (tag.0.clone(), old.remove(&tag.0));
            let unmoved = before
                .as_ref()
                .filter(|it| it.bond.address == own.address && it.bond.start == own.start_node);
            let bond =
                || Bond::new(self.gate.clone(), &tag, own.address.clone(), own.start_node.clone());
            let keeper = Keeper {
                store: Some(self.store.clone()),
                tag: tag.as_str().into(),
                ..Keeper::default()
            };
            let instrument = Instrument {
                edd: own.edd.file_name().unwrap_or_default().display().to_string(),
                template: templates[&own.edd].clone(),
                bond: unmoved.map_or_else(|| Arc::new(bond()), |it| it.bond.clone()),
                keeper: unmoved.map_or(keeper, |it| it.keeper.clone()),
                edits: unmoved.map(|it| it.edits.clone()).unwrap_or_default(),
                method: unmoved.map_or_else(|| Arc::new(Semaphore::new(1)), |it| it.method.clone()),
                tag: tag.clone(),
            };
            self.gate.move_lock(&tag, instrument.locked_device());
            all.insert(tag, Arc::new(instrument));
        }
        old.keys().for_each(|tag| self.gate.move_lock(tag, None));
        Ok(all.len())
    }

    pub(super) fn get(&self, tag: &str) -> Option<Arc<Instrument>> {
        self.all.read().get(tag).cloned()
    }

    pub(super) fn all(&self) -> Vec<Arc<Instrument>> {
        self.all.read().values().cloned().collect()
    }

    /// Identifies each device as early as may be, so that a later swap is noticed. It never ends.
    pub async fn bind_devices(&self) {
        loop {
            let unbound = self.all().into_iter().filter(|own| own.bond.held().is_none());
            let bind = |own: Arc<Instrument>| async move {
                if let Err(refusal) =
                    own.bond.device(Instant::now() + self.gate.call_timeout()).await
                {
                    tracing::debug!(instrument = own.tag, %refusal, "its device is not identified yet");
                }
            };
            futures::stream::iter(Vec::from_iter(unbound)).for_each_concurrent(16, bind).await;
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// Resolves when no change and no method is under way.
    pub async fn settled(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }
}

/// One for each file, however many instruments have it.
fn templates(
    files: Vec<(String, PathBuf)>,
    settings: &EddSettings,
    year_base: YearBase,
) -> Result<HashMap<PathBuf, Arc<Template>>, String> {
    if let Some(missing) = settings.path.iter().find(|folder| !folder.is_dir()) {
        return Err(format!(
            "edd.path: {} is no folder; mend the setting",
            brief(missing.display())
        ));
    }
    let mut all = HashMap::new();
    for (tag, file) in files {
        if let Entry::Vacant(place) = all.entry(file) {
            let template = template(place.key(), settings, year_base);
            place.insert(Arc::new(template.map_err(|why| format!("instrument {tag}: {why}"))?));
        }
    }
    Ok(all)
}

fn template(file: &Path, settings: &EddSettings, year_base: YearBase) -> Result<Template, String> {
    let found = settings.path.iter().map(|folder| folder.join(file)).find(|own| own.is_file());
    let options = Options {
        include_folders: settings.path.clone(),
        defines: settings.defines.clone(),
        import_folders: settings.path.clone(),
        dictionaries: settings.path.clone(),
    };
    let file = found.as_deref().unwrap_or(file);
    let reading = Reading::from(fdi_opcua_eddl::read(file, &options)?);
    let (mut problems, name) = (
        reading.model.as_ref().map(|model| edd::check(model).0).unwrap_or_default(),
        brief(file.display()),
    );
    problems.extend(reading.model.as_ref().err().cloned());
    if problems.errors > 0 {
        let errors = problems.listed().iter().filter(|own| own.severity == Severity::Error);
        let told =
            errors.take(MAX_ERRORS_TOLD).map(|own| super::template::placed(&reading.edd, own));
        return Err(format!(
            "{name} has errors, which edd check shows in full: {}",
            Vec::from_iter(told).join(" | ")
        ));
    } else if reading.edd.items().is_empty() {
        return Err(format!("{name} defines no item; name the EDD's main source file"));
    } else if problems.warnings > 0 {
        tracing::warn!(
            edd = name,
            warnings = problems.warnings,
            "an EDD has warnings; see edd check"
        );
    }
    Ok(Template::new(reading.edd, year_base))
}
