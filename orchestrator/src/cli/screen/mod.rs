//! Results as one screen of text.

mod anonymity;
mod audit;
mod fit;
mod latency;
mod observation;
mod paper;
mod placement;
mod rerun;
mod run;
mod sweep;

use panini_results::{Run, Spec, Stored, format::bytes, spec::Channel};

pub use self::{audit::audit, fit::fit, observation::observation, run::run, sweep::sweep};

pub fn stored(stored: &Stored) -> String {
    match stored {
        Stored::Run(stored) => run(stored),
        Stored::Sweep(stored) => sweep(stored),
        Stored::Audit(stored) => audit(stored),
        _ => String::new(),
    }
}

pub fn rerun(old: &Stored, new: &crate::api::Rerun) -> String {
    format!("{}\n\n{}", stored(&new.result), rerun::beside(old, new))
}

pub(super) fn title(spec: &Spec) -> String {
    format!(
        "Panini: {} to {} of {} receivers",
        bytes(spec.size),
        spec.actual,
        spec.receivers
    )
}

fn network(result: &Run) -> String {
    let network = &result.spec.network;
    match result.spec.channel {
        Channel::Nym if result.simulation.is_some() => format!("{} (simulated)", network.name),
        Channel::Nym => format!("{} ({})", network.name, network.kind.describe()),
        Channel::Custom => "none (keys take the program's own channel)".into(),
        Channel::None => "none (a baseline runs over the nodes' own links)".into(),
        _ => "none (the shuffle runs over the nodes' own links)".into(),
    }
}
