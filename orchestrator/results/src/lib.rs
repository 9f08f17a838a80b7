//! What the Panini testbed is asked to do, what it stores, and the statistics of that. It needs
//! neither Nym nor Docker.
//!
//! ```
//! use panini_results::Stored;
//!
//! let json = std::fs::read_to_string("examples/result.json")?;
//! let Stored::Run(run) = Stored::from_json(&json)? else { panic!("this file holds a run") };
//!
//! // These figures rank a failed round above every delivered one.
//! let latency = run.censored_latency();
//! println!("{} receivers, median {}", run.spec.receivers, latency.text(latency.figures.p50));
//! assert_eq!(latency.failed, run.failed);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(missing_docs)]

mod compat;
pub mod format;
pub mod record;
pub mod spec;
pub mod stats;
mod stored;

pub use self::{
    record::{
        audit::Audit,
        machine::Software,
        run::{Round, Run},
        sweep::{FailedCell, Sweep},
    },
    spec::{AuditSpec, Spec},
    stored::{ReadError, Stored},
};
