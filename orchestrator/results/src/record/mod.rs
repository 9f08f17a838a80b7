//! What the testbed stores and prints as JSON. Field names here are a public interface.

mod audit;
mod describe;
mod machine;
mod observation;
mod placement;
mod run;
mod sweep;

pub use audit::{
    AUDIT_FORMAT, AuditConfig, AuditResult, Conclusion, DelayStep, Game, Tactic, Verdict,
};
pub use machine::{Host, Versions};
pub use observation::{Gap, GapKind, Observation, Probe, ProbeOutcome};
pub use placement::{PlacedHost, PlacedNode, Placement};
pub use run::{
    Config, Latency, NetworkKind, Outcome, Phases, RESULT_FORMAT, Resources, Round, RunResult,
};
pub use sweep::{FailedCell, SWEEP_FORMAT, SweepResult};
