//! One experiment by itself, from its settings to its result.

use std::time::Instant;

use panini_results::{Round, Run, spec::Channel};

use super::{
    context::{Ending, Experiment},
    measurements::{Entry, Measurements},
    rounds,
};
use crate::{
    backend::NotStarted, exit::Failure, progress, results::Details, settings::RunSettings,
};

/// Plays one run's rounds on a backend of its own. Set-up time counts from `began`.
pub async fn measure(
    experiment: &Experiment,
    settings: RunSettings,
    began: Instant,
    on_round: impl Fn(&Round),
) -> Result<(Run, Details, Ending), Failure> {
    if settings.channel == Channel::Shuffle {
        progress::note(
            "The shuffle uses no Nym network, so --network, --mix-delay, --cover and --copies have no effect.",
        );
    }
    let mut all = Vec::from_iter(
        rounds::decide(vec![settings], &experiment.platform)?
            .into_iter()
            .map(Measurements::new),
    );
    let mut count = |_: usize, entry: &Entry| {
        if let Entry::Round { round, .. } = entry {
            on_round(round);
        }
        Ok(())
    };
    let ending = experiment.play(&mut all, &[0], began, &mut count).await?;
    let mut run = all[0].result(experiment, experiment.id.clone());
    match &ending {
        Ending::NotStarted(NotStarted { error, .. }) | Ending::TooLarge(error) => {
            return Err(Failure::start(error));
        }
        Ending::Broken(reason) => run
            .warnings
            .insert(0, format!("The run was ended because {reason}.")),
        Ending::Finished | Ending::Interrupted => {}
    }
    Ok((run, std::mem::take(&mut all[0].details), ending))
}
