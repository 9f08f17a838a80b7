//! Results on disk.

mod details;
mod folder;
mod interval_log;

mod load;
mod save;
mod series;
mod trace;

pub use self::{
    details::Details,
    folder::{DEFAULT_PARENT, Folder},
    load::load,
    save::{save_audit, save_run, save_sweep},
    series::SeriesSummary,
};

const RESULT: &str = "result.json";
const ROUNDS: &str = "rounds.csv";
const INTERVAL_LOG: &str = "latency.hlog";
const KEYS: &str = "keys.csv";
const TRACE: &str = "trace.json";
pub const TRIALS: &str = "trials.jsonl";
const SWEEP: &str = "sweep.json";
const AUDIT: &str = "audit.json";

pub const REPORT: &str = "report.html";
