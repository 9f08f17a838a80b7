//! What the testbed stores and prints as JSON. Field names here are a public interface.

mod audit;
mod describe;
mod fit;
mod gateways;
mod machine;
mod observation;
mod placement;
mod run;
mod scenario;
mod sweep;

pub use audit::{
    AUDIT_FORMAT, AuditConfig, AuditResult, Conclusion, DelayStep, Game, Tactic, Verdict,
};
#[doc(hidden)]
pub use fit::{Agreement, CurvePoint, Estimate, Fit};
pub use gateways::{GatewayMove, Gateways};
pub use machine::{Host, Versions};
pub use observation::{Gap, GapKind, Observation, Probe, ProbeOutcome};
#[doc(hidden)]
pub use observation::{PathSeries, Paths};
pub use placement::{PlacedHost, PlacedNode, Placement};
pub use run::{
    Config, Latency, NetworkKind, Outcome, Phases, RESULT_FORMAT, Resources, Round, RunResult,
};
pub use scenario::Scenario;
#[doc(hidden)]
pub use scenario::Setting;
pub use sweep::{FailedCell, SWEEP_FORMAT, SweepResult};
