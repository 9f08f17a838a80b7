-- Times are milliseconds since the Unix epoch.

-- One row: the network that every probe in this file crossed.
CREATE TABLE series (
    network TEXT NOT NULL,
    network_kind TEXT NOT NULL,
    identity TEXT NOT NULL
) STRICT;

-- A stretch of time in which the observer ran. Between two of them it did not.
CREATE TABLE invocations (
    id INTEGER PRIMARY KEY,
    started_ms INTEGER NOT NULL,
    alive_until_ms INTEGER NOT NULL,
    stopped_cleanly INTEGER NOT NULL DEFAULT 0,
    interval_ms INTEGER NOT NULL,
    timeout_ms INTEGER NOT NULL,
    size INTEGER NOT NULL,
    cover INTEGER NOT NULL,
    sdk_version TEXT NOT NULL
) STRICT;

-- A pair of clients.
CREATE TABLE connections (
    id INTEGER PRIMARY KEY,
    at_ms INTEGER NOT NULL,
    from_gateway TEXT NOT NULL,
    to_gateway TEXT NOT NULL,
    is_replacement INTEGER NOT NULL
) STRICT;

-- A slot of the schedule. It has no connection if the network was unreachable.
CREATE TABLE probes (
    id INTEGER PRIMARY KEY,
    invocation INTEGER NOT NULL REFERENCES invocations,
    connection INTEGER REFERENCES connections,
    at_ms INTEGER NOT NULL,
    lag_us INTEGER NOT NULL,
    latency_us INTEGER,
    outcome TEXT NOT NULL
        CHECK (outcome IN ('open', 'received', 'late', 'lost', 'unreachable', 'interrupted'))
) STRICT;

CREATE INDEX open_probes ON probes (id) WHERE outcome = 'open';

-- Without an end, an outage lasted as long as its invocation.
CREATE TABLE outages (
    id INTEGER PRIMARY KEY,
    invocation INTEGER NOT NULL REFERENCES invocations,
    kind TEXT NOT NULL CHECK (kind IN ('unreachable', 'stalled')),
    from_ms INTEGER NOT NULL,
    to_ms INTEGER,
    detail TEXT NOT NULL
) STRICT;
