//! Results on disk and on the screen.

mod checks;
mod disk;
mod folder;
mod interval_log;
pub mod journal;
mod load;
mod save;
pub mod screen;

pub use self::{
    checks::CheckFlags,
    disk::is_replaceable,
    folder::{DEFAULT_PARENT, Folder},
    load::{Stored, load},
    save::{save_audit, save_run, save_sweep},
};

const RESULT: &str = "result.json";
const SWEEP: &str = "sweep.json";
const AUDIT: &str = "audit.json";

pub const REPORT: &str = "report.html";
