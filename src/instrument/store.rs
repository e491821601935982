//! Offline values, the host's own values and saved sets: one SQLite file in the state directory.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior, params};

use crate::edd::convert::fitted;
use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::security::StateDir;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::Item;

/// Starts the name of a row that says which device a set is from. No variable has a colon.
pub(super) const ABOUT: &str = "about:";
const FILE: &str = "instruments.sqlite";
const VERSION: i32 = 1;
/// Another process may share the directory.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_SAVED_SETS: usize = 100;
const SCHEMA: &str = "CREATE TABLE parameter (
    instrument TEXT NOT NULL, parameter_set TEXT NOT NULL, name TEXT NOT NULL,
    value TEXT NOT NULL, unit TEXT NOT NULL,
    PRIMARY KEY (instrument, parameter_set, name)) WITHOUT ROWID";

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Shelf {
    Offline,
    /// The online values that live in the host.
    Host,
    Saved(String),
}

/// A value as text, so that it outlives a change of its EDD.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Row {
    pub value: String,
    /// As it was when the value was stored, in English. Empty where that was not known.
    pub unit: String,
}

/// By name.
pub(super) type Rows = BTreeMap<String, Row>;

/// Nothing is cached, and the file is made by the first change.
pub(super) struct Store {
    state: StateDir,
    path: PathBuf,
}

impl Shelf {
    pub fn saved(name: &str) -> Result<Self, Refusal> {
        if !regex::regex!(r"^[\p{L}\p{N}][\p{L}\p{N}._-]{0,63}$").is_match(name) {
            refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "{} cannot name a saved set; use up to 64 letters, digits, dots, - and _",
                brief(name)
            );
        }
        Ok(Self::Saved(name.to_owned()))
    }

    fn key(&self) -> String {
        match self {
            Self::Offline => "offline".to_owned(),
            Self::Host => "host".to_owned(),
            Self::Saved(name) => format!("saved:{name}"),
        }
    }
}

enum Trouble {
    Database(rusqlite::Error),
    Other(Refusal),
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error)
    }
}

impl From<Refusal> for Trouble {
    fn from(refusal: Refusal) -> Self {
        Self::Other(refusal)
    }
}

fn unusable(message: String) -> Refusal {
    Failure::new(opcua::types::StatusCode::BadResourceUnavailable, message)
        .on(Reason::StateUnusable)
}

impl Store {
    pub fn new(state: StateDir) -> Self {
        Self { path: state.root().join(FILE), state }
    }

    pub async fn load(self: &Arc<Self>, tag: &str, shelf: &Shelf) -> Result<Rows, Refusal> {
        let (tag, key) = (tag.to_owned(), shelf.key());
        self.apart("read", move |store| {
            if !store.state.has(&store.path)? {
                return Ok(Rows::new());
            }
            let mut connection = store.connect()?;
            let transaction = connection.transaction()?;
            if store.is_new(&transaction)? {
                return Ok(Rows::new());
            }
            let mut query = transaction.prepare(
                "SELECT name, value, unit FROM parameter WHERE instrument = ? AND parameter_set = ?",
            )?;
            let row = |row: &rusqlite::Row| Ok((row.get(0)?, Row { value: row.get(1)?, unit: row.get(2)? }));
            Ok(query.query_map([tag, key], row)?.collect::<Result<_, _>>()?)
        })
        .await
    }

    /// All or nothing, and durable when it returns. With `kept`, every row that is not named
    /// there goes first.
    pub async fn change(
        self: &Arc<Self>,
        tag: &str,
        shelf: &Shelf,
        rows: Rows,
        kept: Option<HashSet<String>>,
    ) -> Result<(), Refusal> {
        let (tag, key) = (tag.to_owned(), shelf.key());
        self.apart("change", move |store| {
            store.state.make_file(&store.path)?;
            let mut connection = store.connect()?;
            // EXTRA also syncs the folder, without which a power cut could bring the journal back.
            connection.pragma_update(None, "synchronous", "EXTRA")?;
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if store.is_new(&transaction)? {
                transaction.execute_batch(SCHEMA)?;
                transaction.pragma_update(None, "user_version", VERSION)?;
            }
            if let Some(kept) = kept {
                clear(&transaction, &tag, &key, &kept)?;
            }
            let mut insert =
                transaction.prepare("REPLACE INTO parameter VALUES (?, ?, ?, ?, ?)")?;
            for (name, Row { value, unit }) in rows {
                insert.execute(params![tag, key, name, value, unit])?;
            }
            drop(insert);
            Ok(transaction.commit()?)
        })
        .await
    }

    fn connect(&self) -> Result<Connection, Trouble> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        Ok(connection)
    }

    fn is_new(&self, connection: &Connection) -> Result<bool, Trouble> {
        match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
            0 => Ok(true),
            VERSION => Ok(false),
            other => Err(unusable(format!(
                "{} has version {other}, and this program knows {VERSION}; use a later one, or another state_dir",
                brief(self.path.display())
            ))
            .into()),
        }
    }

    /// On a thread that may block.
    async fn apart<T: Send + 'static>(
        self: &Arc<Self>,
        verb: &str,
        work: impl FnOnce(&Self) -> Result<T, Trouble> + Send + 'static,
    ) -> Result<T, Refusal> {
        let store = self.clone();
        match tokio::task::spawn_blocking(move || work(&store)).await {
            Ok(Ok(done)) => Ok(done),
            Ok(Err(Trouble::Other(refusal))) => Err(refusal),
            Ok(Err(Trouble::Database(error))) => Err(unusable(format!(
                "cannot {verb} {}: {error}; give state_dir a writable directory with room, or restore the file",
                brief(self.path.display())
            ))),
            Err(_) => Err(Refusal::stopping()),
        }
    }
}

fn clear(
    connection: &Connection,
    tag: &str,
    key: &str,
    kept: &HashSet<String>,
) -> Result<(), Trouble> {
    let others: i64 = connection.query_row(
        "SELECT count(DISTINCT parameter_set) FROM parameter
         WHERE instrument = ? AND parameter_set LIKE 'saved:%' AND parameter_set != ?",
        [tag, key],
        |row| row.get(0),
    )?;
    if key.starts_with("saved:") && others as usize >= MAX_SAVED_SETS {
        let full = failure!(
            BadTooManyOperations,
            "an instrument keeps up to {MAX_SAVED_SETS} saved sets; replace one, or save to a file"
        );
        return Err(full.on(Reason::PastLimit).into());
    }
    let place = "FROM parameter WHERE instrument = ? AND parameter_set = ?";
    let mut query = connection.prepare(&format!("SELECT name {place}"))?;
    let names: Vec<String> =
        query.query_map([tag, key], |row| row.get(0))?.collect::<Result<_, _>>()?;
    let mut delete = connection.prepare(&format!("DELETE {place} AND name = ?"))?;
    for name in names.iter().filter(|name| !kept.contains(*name)) {
        delete.execute([tag, key, name])?;
    }
    Ok(())
}

pub(super) fn parse_stored(item: Item, row: &Row) -> Result<Kind, Failure> {
    item.parse(&row.value).and_then(|kind| fitted(item, &kind)).map_err(|failure| {
        failure!(
            BadTypeMismatch,
            "its stored value is kept, but is no {item} ({failure}); set it anew"
        )
    })
}
