//! Reads the series, also while an observer writes to it.

use std::{collections::HashMap, fs::File, path::Path};

use anyhow::{Context, anyhow};
use jiff::Timestamp;
use panini_results::record::{Gap, GapKind, Observation, PathSeries, Paths, Probe, ProbeOutcome};
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, types::ValueRef};

use super::{BUSY_TIMEOUT, check_version, guard, peek};

pub struct Reader {
    pub(super) connection: Connection,
    running: bool,
    /// A reader never migrates, so it reads every version.
    pub(super) version: usize,
}

impl Reader {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let open = || {
            let running = File::open(guard::beside(path, ".lock")?)
                .is_ok_and(|lock| lock.try_lock_shared().is_err());
            if !running {
                guard::check_log(path)?;
            }
            // Without a log the main file is whole, and can be read even from a read-only folder.
            let connection = if running || guard::beside(path, "-wal")?.exists() {
                Connection::open_with_flags(path.canonicalize()?, OpenFlags::SQLITE_OPEN_READ_ONLY)?
            } else {
                peek(path)?
            };
            connection.busy_timeout(BUSY_TIMEOUT)?;
            // One transaction, so that all tables are seen at one moment.
            connection.execute_batch("BEGIN")?;
            anyhow::Ok(Self {
                version: check_version(&connection)?,
                connection,
                running,
            })
        };
        open().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn observation(&self) -> anyhow::Result<Observation> {
        let (network, kind): (String, String) =
            self.connection
                .query_row("SELECT network, network_kind FROM series", [], |row| {
                    row.try_into()
                })?;
        let latest =
            "SELECT interval_ms, timeout_ms, size, cover FROM invocations ORDER BY id DESC LIMIT 1";
        let (interval_ms, timeout_ms, size, cover) = self
            .connection
            .query_row(latest, [], |row| row.try_into())
            .optional()?
            .unwrap_or_default();
        let mut probes = self.rows(
            "SELECT at_ms, lag_us, latency_us, outcome FROM probes ORDER BY id",
            |row| self.probe(row),
        )?;
        // The wall clock may have been set back at some point.
        if !probes.is_sorted_by_key(|probe| probe.at_ms) {
            probes.sort_by_key(|probe| probe.at_ms);
        }
        Ok(Observation {
            network,
            network_kind: serde_json::from_value(kind.into())?,
            running: self.running,
            interval_ms,
            timeout_ms,
            size,
            cover,
            mixed_settings: self
                .rows("SELECT DISTINCT size, cover FROM invocations", |_| Ok(()))?
                .len()
                > 1,
            sdk_versions: self.rows(
                "SELECT sdk_version FROM invocations GROUP BY 1 ORDER BY min(id)",
                |row| Ok(row.get(0)?),
            )?,
            reconnects: self.connection.query_row(
                "SELECT count(*) FROM connections WHERE is_replacement",
                [],
                |row| row.get(0),
            )?,
            gaps: self.gaps()?,
            probes,
        })
    }

    fn probe(&self, row: &Row<'_>) -> anyhow::Result<Probe> {
        Ok(Probe {
            at_ms: row.get(0)?,
            lag_us: row.get(1)?,
            latency_us: row.get(2)?,
            outcome: self.outcome(row.get_ref(3)?)?,
        })
    }

    /// The probes that were sent, by their pair of gateways, in the order of their paths.
    pub fn paths(&self) -> anyhow::Result<Paths> {
        let (mut pairs, mut places) = (
            Vec::<PathSeries>::new(),
            HashMap::<(String, String), usize>::new(),
        );
        let mut place_of: HashMap<i64, usize> = HashMap::new();
        let sql = "SELECT id, from_gateway, to_gateway FROM connections ORDER BY id";
        for (id, from, to) in self.rows(sql, |row| Ok(<(i64, String, String)>::try_from(row)?))? {
            let place = places.entry((from.clone(), to.clone())).or_insert_with(|| {
                pairs.push(PathSeries {
                    from,
                    to,
                    probes: Vec::new(),
                    paths: Vec::new(),
                    in_use_ms: Vec::new(),
                    outages: 0,
                });
                pairs.len() - 1
            });
            place_of.insert(id, *place);
        }
        let sql = "SELECT at_ms, lag_us, latency_us, outcome, connection FROM probes WHERE connection IS NOT NULL ORDER BY id";
        self.rows(sql, |row| {
            let (probe, place) = (self.probe(row)?, place_of.get(&row.get(4)?));
            place
                .into_iter()
                .for_each(|place| pairs[*place].probes.push(probe));
            Ok(())
        })?;
        let path = if self.version >= 2 { "path" } else { "1" };
        let sql = format!(
            "SELECT connection, min({path}), min(at_ms), max(at_ms) FROM probes WHERE connection IS NOT NULL GROUP BY connection"
        );
        for (connection, path, first, last) in
            self.rows(&sql, |row| Ok(<(i64, usize, i64, i64)>::try_from(row)?))?
        {
            if let Some(pair) = place_of.get(&connection).map(|place| &mut pairs[*place]) {
                pair.in_use_ms.push([first, last]);
                if let Err(place) = pair.paths.binary_search(&path) {
                    pair.paths.insert(place, path);
                }
            }
        }
        let (mut side_by_side, mut spacing) = (1, "fixed".to_owned());
        if self.version >= 2 {
            let sql = "SELECT connection FROM path_outages WHERE connection IS NOT NULL";
            for connection in self.rows(sql, |row| Ok(row.get::<_, i64>(0)?))? {
                place_of
                    .get(&connection)
                    .into_iter()
                    .for_each(|place| pairs[*place].outages += 1);
            }
            let latest = "SELECT paths, spacing FROM invocations ORDER BY id DESC LIMIT 1";
            let latest = self
                .connection
                .query_row(latest, [], |row| row.try_into())
                .optional()?;
            (side_by_side, spacing) = latest.unwrap_or((side_by_side, spacing));
        }
        pairs.retain(|pair| !pair.probes.is_empty());

        Ok(Paths {
            side_by_side,
            spacing,
            pairs,
        })
    }

    /// See `Network::identity`.
    pub fn identity(&self) -> anyhow::Result<String> {
        Ok(self
            .connection
            .query_row("SELECT identity FROM series", [], |row| row.get(0))?)
    }

    /// The probes of up to `size` bytes that were sent with this cover setting, oldest first. Each
    /// comes with the number of its connection.
    pub fn probes_like(&self, size: usize, cover: bool) -> anyhow::Result<Vec<(i64, Probe)>> {
        let sql = format!(
            "SELECT at_ms, lag_us, latency_us, outcome, connection
             FROM probes JOIN invocations ON invocations.id = invocation
             WHERE connection IS NOT NULL AND size <= {size} AND cover = {cover} ORDER BY probes.id"
        );
        self.rows(&sql, |row| Ok((row.get(4)?, self.probe(row)?)))
    }

    /// A probe that a dead observer left open will never be closed by it.
    pub(super) fn outcome(&self, stored: ValueRef<'_>) -> anyhow::Result<ProbeOutcome> {
        let name = stored.as_str()?;
        match ProbeOutcome::ALL
            .into_iter()
            .find(|outcome| outcome.name() == name)
        {
            Some(ProbeOutcome::Open) if !self.running => Ok(ProbeOutcome::Interrupted),
            known => known.ok_or_else(|| anyhow!("a probe has an unknown outcome")),
        }
    }

    fn gaps(&self) -> anyhow::Result<Vec<Gap>> {
        // An invocation lasted until its last heartbeat, or a probe just after that. A probe that
        // is far later was stamped by a clock that has since been set back.
        let sql = "
            WITH last_probes AS (SELECT invocation, max(id) AS probe, at_ms FROM probes GROUP BY invocation),
            spans AS (
                SELECT id, stopped_cleanly, lead(started_ms) OVER (ORDER BY id) AS next_ms,
                       iif(at_ms - alive_until_ms BETWEEN 0 AND 20000, at_ms, alive_until_ms) AS until_ms
                FROM invocations LEFT JOIN last_probes ON invocation = id
            )
            SELECT 'not-running', until_ms, next_ms,
                   iif(stopped_cleanly, 'the observer was stopped', 'the observer was killed or suspended')
            FROM spans WHERE next_ms > until_ms
            UNION ALL
            SELECT kind, from_ms, max(from_ms, coalesce(to_ms, until_ms)), detail
            FROM outages JOIN spans ON spans.id = invocation
            ORDER BY 2";
        self.rows(sql, |row| {
            let kind = match row.get_ref(0)?.as_str()? {
                "not-running" => GapKind::NotRunning,
                "stalled" => GapKind::Stalled,
                _ => GapKind::Unreachable,
            };
            Ok(Gap {
                kind,
                from: Timestamp::from_millisecond(row.get(1)?)?,
                to: Timestamp::from_millisecond(row.get(2)?)?,
                detail: row.get(3)?,
            })
        })
    }

    fn rows<T>(
        &self,
        sql: &str,
        read: impl FnMut(&Row<'_>) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<T>> {
        self.connection
            .prepare(sql)?
            .query_and_then([], read)?
            .collect()
    }
}
