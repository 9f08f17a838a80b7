//! The parts of what the testbed stores and prints as JSON. Field names here are a public interface.
//!
//! Whole results are a [`Run`](crate::Run), a [`Sweep`](crate::Sweep) or an [`Audit`](crate::Audit).

mod anonymity;
pub(crate) mod audit;
mod describe;
mod effort;
mod fit;
mod gateways;
mod keys;
pub(crate) mod machine;

mod observation;
mod placement;
pub(crate) mod run;
pub(crate) mod sweep;

pub use crate::compat::frozen::{
    AuditConfig, AuditResult, Config, FailedCell, Round, RunResult, Scenario, Setting, SweepResult,
    Versions,
};
pub use crate::spec::NetworkKind;
pub use anonymity::{Anonymity, CalibrationBin, CorruptPaths, Guesses};
pub use audit::{AUDIT_FORMAT, Conclusion, DelayStep, Game, GameEstimate, Tactic, Verdict};
pub use effort::{Simulation, Traffic};
#[doc(hidden)]
pub use fit::{Agreement, CurvePoint, Estimate, Fit};
pub use gateways::{GatewayMove, Gateways};
pub use keys::{KeyTimes, Straggler, Waterfall};
pub use machine::Host;
pub use observation::{Gap, GapKind, Observation, Probe, ProbeOutcome};
#[doc(hidden)]
pub use observation::{PathSeries, Paths};
pub use placement::{PlacedHost, PlacedNode, Placement};
pub use run::{Latency, Outcome, Phases, RESULT_FORMAT, Resources};
pub use sweep::SWEEP_FORMAT;
