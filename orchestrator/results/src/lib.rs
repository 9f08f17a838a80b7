//! The records that the Panini testbed stores, and their statistics. It needs neither Nym nor Docker.
//!
//! ```
//! use panini_results::record::RunResult;
//!
//! let json = std::fs::read_to_string("examples/result.json")?;
//! let run: RunResult = serde_json::from_str(&json)?;
//!
//! // These figures rank a failed round above every delivered one.
//! let latency = run.censored_latency();
//! println!("{} rounds, median {}", run.rounds.len(), latency.text(latency.figures.p50));
//! assert_eq!(latency.failed, run.failed);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(missing_docs)]

pub mod format;
pub mod record;
pub mod stats;
