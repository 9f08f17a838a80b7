//! Writes the series. Each method is one transaction, on disk before it returns.

use std::{cell::Cell, fs::File, path::Path, time::Duration};

use anyhow::{Context, ensure};
use panini_results::record::{GapKind, ProbeOutcome};
use rusqlite::{Connection, OpenFlags, Params, Result, params};

use super::{APPLICATION_ID, BUSY_TIMEOUT, MIGRATIONS, check_version, guard::Guard, peek};
use crate::{
    observer::Settings,
    settings::{Network, name_of},
};

/// The log is moved into the database after so many writes, as SQLite would by itself at about 4 MB.
const WRITES_A_CHECKPOINT: u32 = 500;

pub struct Store {
    connection: Connection,
    invocation: i64,
    writes: Cell<u32>,
    /// After the connection, so that it is dropped later.
    guard: Guard,
}

impl Drop for Store {
    fn drop(&mut self) {
        // SQLite's own checkpoint on closing then has nothing left to change.
        self.guard.checkpoint(&self.connection).ok();
    }
}

impl Store {
    /// Creates the file, or continues it. One that is not this network's series is left untouched.
    pub fn open(path: &Path, network: &Network) -> anyhow::Result<Self> {
        Self::try_open(path, network)
            .with_context(|| format!("cannot use {} for --db", path.display()))
    }

    /// Whether the file holds a series of this network.
    pub fn holds(path: &Path, network: &Network) -> bool {
        check_series(path, network).is_ok()
    }

    fn try_open(path: &Path, network: &Network) -> anyhow::Result<Self> {
        ensure!(
            !panini_cli::output::is_stdout(path),
            "a database cannot go to standard output; name a file, and print it with `report --csv`"
        );
        let is_new = || {
            path.metadata()
                .map_or(true, |file| file.is_file() && file.len() == 0)
        };
        if is_new() {
            path.parent().map(std::fs::create_dir_all).transpose()?;
            File::options().create(true).append(true).open(path)?;
        } else {
            check_series(path, network)?;
        }
        let guard = Guard::take(path)?;
        // The path is absolute, so that SQLite takes no name for a URI or for `:memory:`.
        let mut connection =
            Connection::open_with_flags(path.canonicalize()?, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        let version = if is_new() {
            0
        } else {
            check_version(&connection)?
        };
        let migration = connection.transaction()?;
        MIGRATIONS[version..]
            .iter()
            .try_for_each(|script| migration.execute_batch(script))?;
        migration.pragma_update(None, "user_version", MIGRATIONS.len())?;
        if version == 0 {
            // This precedes WAL mode, so that the main file alone always says whose it is.
            migration.pragma_update(None, "application_id", APPLICATION_ID)?;
            let kind = serde_json::to_value(network.kind())?;
            migration.execute(
                "INSERT INTO series VALUES (?, ?, ?)",
                params![network.name(), kind.as_str(), network.identity()],
            )?;
        }
        migration.commit()?;
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8000000; PRAGMA wal_autocheckpoint = 0; PRAGMA cache_size = -256;")?;
        let store = Self {
            connection,
            invocation: 0,
            writes: Cell::new(0),
            guard,
        };
        store.guard.checkpoint(&store.connection)?;
        store.interrupt_open_probes()?;
        Ok(store)
    }

    pub fn begin_invocation(&mut self, now_ms: i64, settings: &Settings) -> Result<()> {
        let (interval, timeout) = (
            settings.interval.as_millis() as i64,
            settings.timeout.as_millis() as i64,
        );
        self.invocation = self.insert(
            "INSERT INTO invocations (started_ms, alive_until_ms, interval_ms, timeout_ms, size, cover, sdk_version, paths, spacing) VALUES (?1, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            params![now_ms, interval, timeout, settings.size, settings.cover, panini_node::nym::SDK_VERSION, settings.paths, name_of(&settings.spacing)],
        )?;
        Ok(())
    }

    /// After a crash, the gap starts at the last of these or at the last probe, whichever is later.
    pub fn heartbeat(&self, now_ms: i64) -> Result<()> {
        self.execute(
            "UPDATE invocations SET alive_until_ms = ? WHERE id = ?",
            [now_ms, self.invocation],
        )
    }

    pub fn end_invocation(&self, at_ms: i64, cleanly: bool) -> Result<()> {
        self.interrupt_open_probes()?;
        self.execute(
            "UPDATE invocations SET alive_until_ms = ?, stopped_cleanly = ? WHERE id = ?",
            params![at_ms, cleanly, self.invocation],
        )
    }

    /// Nobody will see these arrive, which is not the network's fault.
    pub fn interrupt_open_probes(&self) -> Result<()> {
        self.execute(
            "UPDATE probes SET outcome = 'interrupted' WHERE outcome = 'open'",
            [],
        )
    }

    pub fn add_connection(
        &self,
        at_ms: i64,
        [from, to]: &[String; 2],
        is_replacement: bool,
    ) -> Result<i64> {
        self.insert(
            "INSERT INTO connections VALUES (NULL, ?, ?, ?, ?)",
            params![at_ms, from, to, is_replacement],
        )
    }

    /// A probe that is about to be sent, or without a connection, one that cannot be.
    pub fn add_probe(
        &self,
        path: usize,
        at_ms: i64,
        lag: Duration,
        connection: Option<i64>,
    ) -> Result<i64> {
        let outcome = if connection.is_some() {
            ProbeOutcome::Open
        } else {
            ProbeOutcome::Unreachable
        };
        self.insert(
            "INSERT INTO probes VALUES (NULL, ?, ?, ?, ?, NULL, ?, ?)",
            params![
                self.invocation,
                connection,
                at_ms,
                micros(lag),
                outcome.name(),
                path + 1
            ],
        )
    }

    pub fn close_probe(
        &self,
        probe: i64,
        outcome: ProbeOutcome,
        lag: Duration,
        latency: Option<Duration>,
    ) -> Result<()> {
        self.execute(
            "UPDATE probes SET outcome = ?, lag_us = ?, latency_us = ? WHERE id = ?",
            params![outcome.name(), micros(lag), latency.map(micros), probe],
        )
    }

    pub fn begin_outage(&self, kind: GapKind, from_ms: i64, detail: &str) -> Result<()> {
        self.execute(
            "INSERT INTO outages VALUES (NULL, ?, ?, ?, NULL, ?)",
            params![self.invocation, stored(kind), from_ms, detail],
        )
    }

    pub fn begin_path_outage(
        &self,
        (path, connection): (usize, Option<i64>),
        kind: GapKind,
        from_ms: i64,
        detail: &str,
    ) -> Result<()> {
        self.execute(
            "INSERT INTO path_outages VALUES (NULL, ?, ?, ?, ?, ?, NULL, ?)",
            params![
                self.invocation,
                path + 1,
                connection,
                stored(kind),
                from_ms,
                detail
            ],
        )
    }

    pub fn end_path_outage(&self, path: usize, to_ms: i64) -> Result<()> {
        self.execute(
            "UPDATE path_outages SET to_ms = ? WHERE to_ms IS NULL AND invocation = ? AND path = ?",
            params![to_ms, self.invocation, path + 1],
        )
    }

    /// When the latest of the paths' present outages began.
    pub fn latest_path_outage(&self) -> Result<Option<i64>> {
        let sql = "SELECT max(from_ms) FROM path_outages WHERE to_ms IS NULL AND invocation = ?";
        self.connection
            .query_row(sql, [self.invocation], |row| row.get(0))
    }

    /// Moves the start of an outage that is going on, so that setting the clock keeps its length.
    pub fn shift_outage(&self, step_ms: i64) -> Result<()> {
        ["outages", "path_outages"].iter().try_for_each(|table| {
            self.execute(
                &format!("UPDATE {table} SET from_ms = from_ms + ? WHERE to_ms IS NULL AND invocation = ?"),
                [step_ms, self.invocation],
            )
        })
    }

    pub fn end_outage(&self, to_ms: i64) -> Result<()> {
        self.execute(
            "UPDATE outages SET to_ms = ? WHERE to_ms IS NULL AND invocation = ?",
            [to_ms, self.invocation],
        )
    }

    fn count_write(&self) {
        self.writes
            .set((self.writes.get() + 1) % WRITES_A_CHECKPOINT);
        if self.writes.get() == 0
            && let Err(error) = self.guard.checkpoint(&self.connection)
        {
            tracing::warn!("the database's log could not be moved into it, and grows: {error}");
        }
    }

    fn execute(&self, sql: &str, values: impl Params) -> Result<()> {
        self.count_write();
        self.connection
            .prepare_cached(sql)?
            .execute(values)
            .map(drop)
    }

    fn insert(&self, sql: &str, values: impl Params) -> Result<i64> {
        self.count_write();
        self.connection.prepare_cached(sql)?.insert(values)
    }
}

fn stored(kind: GapKind) -> &'static str {
    if kind == GapKind::Stalled {
        "stalled"
    } else {
        "unreachable"
    }
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

fn check_series(path: &Path, network: &Network) -> anyhow::Result<()> {
    ensure!(path.is_file(), "it is not a file");
    let file = peek(path)?;
    // A checkpoint may be under way, or have been cut short. The pages read here never change, but
    // SQLite would otherwise refuse a file whose length differs from its header's.
    file.execute_batch("PRAGMA writable_schema = ON").ok();
    check_version(&file).map_err(|error| {
        error.context("name a new file, or one that an observer of this release made")
    })?;
    let (name, identity): (String, String) =
        file.query_row("SELECT network, identity FROM series", [], |row| {
            row.try_into()
        })?;
    ensure!(
        identity == network.identity(),
        "its series is of another network, {name}{}; use that --network, or name a new file",
        if name == identity {
            String::new()
        } else {
            format!(" ({identity})")
        }
    );
    Ok(())
}
