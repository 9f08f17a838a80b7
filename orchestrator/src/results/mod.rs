//! Results on disk.

mod folder;
mod interval_log;

mod load;
mod save;
mod series;

pub use self::{
    folder::{DEFAULT_PARENT, Folder},
    load::load,
    save::{save_audit, save_run, save_sweep},
    series::SeriesSummary,
};

const RESULT: &str = "result.json";
const ROUNDS: &str = "rounds.csv";
const INTERVAL_LOG: &str = "latency.hlog";
const SWEEP: &str = "sweep.json";
const AUDIT: &str = "audit.json";

pub const REPORT: &str = "report.html";
