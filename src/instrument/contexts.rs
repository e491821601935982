//! An instrument's edit contexts: whose each is, what it holds, and when it ends.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fdi_opcua_eddl::Path;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::failure::{Refusal, refuse};
use crate::gate::Call;
use crate::value::Kind;

const MAX_CONTEXTS: usize = 16;
const MAX_IDLE: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub(super) struct Edited {
    pub raw: Kind,
    /// Its unit and whatever else dominates it, as they were when it was given.
    pub under: Vec<(Path, Kind)>,
}

#[derive(Clone)]
pub(super) struct Context {
    pub is_offline: bool,
    pub values: BTreeMap<Path, Edited>,
    owner: (Option<u32>, String),
    used: Instant,
}

/// By id.
#[derive(Default)]
pub(super) struct Edits(Mutex<HashMap<String, Context>>);

fn owner(call: &Call) -> (Option<u32>, String) {
    (call.session, call.caller.name.clone())
}

impl Edits {
    pub fn open(&self, call: &Call, is_offline: bool) -> Result<String, Refusal> {
        let (mut all, id) = (self.0.lock(), uuid::Uuid::new_v4().to_string());
        all.retain(|_, own| own.used.elapsed() < MAX_IDLE);
        if all.len() >= MAX_CONTEXTS {
            refuse!(
                Overloaded,
                BadTooManyOperations,
                "an instrument has up to {MAX_CONTEXTS} edit contexts; apply or discard one"
            );
        }
        all.insert(
            id.clone(),
            Context {
                is_offline,
                values: BTreeMap::new(),
                owner: owner(call),
                used: Instant::now(),
            },
        );
        Ok(id)
    }

    /// Works on the caller's context. It ends if `work` takes it.
    pub fn with<T>(
        &self,
        call: &Call,
        id: &str,
        work: impl FnOnce(&mut Option<Context>) -> T,
    ) -> Result<T, Refusal> {
        let mut all = self.0.lock();
        if !all.get(id).is_some_and(|own| own.owner == owner(call) && own.used.elapsed() < MAX_IDLE)
        {
            refuse!(
                UnknownItem,
                BadNotFound,
                "the caller has no such edit context: it was applied, discarded or idle for ten minutes; open another"
            );
        }
        let mut context = all.remove(id);
        let done = work(&mut context);
        all.extend(context.map(|own| (id.to_owned(), Context { used: Instant::now(), ..own })));
        Ok(done)
    }

    /// After it was taken.
    pub fn put_back(&self, id: String, context: Context) {
        self.0.lock().insert(id, Context { used: Instant::now(), ..context });
    }
}
