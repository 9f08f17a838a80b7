//! Reports of Panini's results: HTML pages with their plots, comparisons, and CSV.
//!
//! ```
//! // Every page is one file, with no script and nothing to fetch.
//! let html = panini_dashboards::page::of_audits(&[])?;
//! assert!(html.contains("<title>") && !html.contains("<script"));
//! # Ok::<(), panini_dashboards::Error>(())
//! ```
//!
//! The records themselves and their statistics are in `panini-results`, and are re-exported here.

#![deny(missing_docs)]

pub mod compare;
mod compat;
mod error;
pub mod page;
pub mod paper;
mod plot;
pub mod table;

pub use error::Error;
pub use panini_results::{Audit, FailedCell, Round, Run, Spec, Sweep, format, record, spec, stats};
