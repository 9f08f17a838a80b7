//! Reads the series, also while an observer writes to it.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, anyhow};
use jiff::Timestamp;
use panini_dashboards::{
    record::{Gap, GapKind, Observation, Probe, ProbeOutcome},
    table::text_cell,
};
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, types::ValueRef};

use super::{BUSY_TIMEOUT, check_version, lock_path, peek};

pub struct Reader {
    connection: Connection,
    running: bool,
}

impl Reader {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let open = || {
            let running =
                File::open(lock_path(path)?).is_ok_and(|lock| lock.try_lock_shared().is_err());
            let mut log = path.canonicalize()?.into_os_string();
            log.push("-wal");
            // Without a log the main file is whole, and can be read even from a read-only folder.
            let connection = if running || Path::new(&log).exists() {
                Connection::open_with_flags(path.canonicalize()?, OpenFlags::SQLITE_OPEN_READ_ONLY)?
            } else {
                peek(path)?
            };
            connection.busy_timeout(BUSY_TIMEOUT)?;
            // One transaction, so that all tables are seen at one moment.
            connection.execute_batch("BEGIN")?;
            check_version(&connection)?;
            anyhow::Ok(Self {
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
            |row| {
                Ok(Probe {
                    at_ms: row.get(0)?,
                    lag_us: row.get(1)?,
                    latency_us: row.get(2)?,
                    outcome: self.outcome(row.get_ref(3)?)?,
                })
            },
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

    /// A probe that a dead observer left open will never be closed by it.
    fn outcome(&self, stored: ValueRef<'_>) -> anyhow::Result<ProbeOutcome> {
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
        read: impl Fn(&Row<'_>) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<T>> {
        self.connection
            .prepare(sql)?
            .query_and_then([], read)?
            .collect()
    }

    /// Every probe, row by row, without holding them all.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        self.export(&mut csv::Writer::from_writer(out))
            .map_err(
                |error| match error.downcast::<csv::Error>().map(csv::Error::into_kind) {
                    Ok(csv::ErrorKind::Io(error)) => error,
                    Ok(other) => io::Error::other(format!("{other:?}")),
                    Err(other) => other.downcast().unwrap_or_else(io::Error::other),
                },
            )
    }

    fn export(&self, csv: &mut csv::Writer<&mut dyn Write>) -> anyhow::Result<()> {
        csv.write_record([
            "probe",
            "time",
            "outcome",
            "latency_ms",
            "lag_ms",
            "size",
            "from_gateway",
            "to_gateway",
            "sdk_version",
            "cover",
        ])?;
        let mut query = self.connection.prepare(
            "SELECT probes.id, probes.at_ms, outcome, latency_us, lag_us, size, from_gateway, to_gateway, sdk_version, iif(cover, 'true', 'false')
             FROM probes JOIN invocations ON invocations.id = invocation LEFT JOIN connections ON connections.id = connection
             ORDER BY probes.id",
        )?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            csv.write_field(row.get::<_, i64>(0)?.to_string())?;
            csv.write_field(format!("{:.3}", Timestamp::from_millisecond(row.get(1)?)?))?;
            csv.write_field(self.outcome(row.get_ref(2)?)?.name())?;
            for column in [3, 4] {
                csv.write_field(
                    row.get::<_, Option<f64>>(column)?
                        .map(|micros| format!("{:.3}", micros / 1e3))
                        .unwrap_or_default(),
                )?;
            }
            csv.write_field(row.get::<_, i64>(5)?.to_string())?;
            for column in 6..=9 {
                csv.write_field(
                    text_cell(row.get_ref(column)?.as_str_or_null()?.unwrap_or_default())
                        .as_bytes(),
                )?;
            }
            csv.write_record(None::<&[u8]>)?;
        }
        Ok(csv.flush()?)
    }
}
