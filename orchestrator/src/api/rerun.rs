//! Repeats a stored result from its settings, and says whether the two agree.

use panini_results::{
    Run, Spec, Stored, Sweep,
    spec::{Runtime, Setting},
    stats::{Agreement, Check},
};
use serde::Serialize;

use super::{
    error::Error,
    testbed::{Saved, Testbed},
};
use crate::settings::{Checked, Plan, SettingsError};

/// Reads a results folder of any release, or the JSON file in it.
pub fn load(path: &std::path::Path) -> Result<Stored, Error> {
    Ok(crate::results::load(path)?)
}

/// What a repetition may do otherwise than the stored result did.
///
/// A result may come from anyone, so no program that it names is run. Name each again here.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RerunOptions {
    /// The share by which two medians may differ and still agree. By default it is 0.2.
    pub margin: f64,
    /// Where the nodes run, if not where they did.
    pub runtime: Option<Runtime>,
    /// As `--image`.
    pub image: Option<String>,
    /// As `--nym-node`.
    pub nym_node: Option<String>,
    /// As `--panini`.
    pub panini: Option<String>,
}

impl Default for RerunOptions {
    fn default() -> Self {
        Self {
            margin: 0.2,
            runtime: None,
            image: None,
            nym_node: None,
            panini: None,
        }
    }
}

/// A repetition, and how it compares with the stored result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rerun {
    /// The worst of the checks.
    pub agreement: Agreement,
    /// The share by which two medians could differ and still agree.
    pub margin: f64,
    /// One for each run or game.
    pub checks: Vec<Check>,
    /// The new result.
    pub result: Stored,
}

impl RerunOptions {
    fn check_programs(&self, stored: &Stored) -> Checked<()> {
        let (had_nym_node, had_panini) = match stored {
            Stored::Run(run) => (run.spec.nym_node.is_some(), false),
            Stored::Sweep(sweep) => (specs(sweep).any(|spec| spec.nym_node.is_some()), false),
            Stored::Audit(audit) => (
                audit.spec.spec.nym_node.is_some(),
                audit.spec.panini.is_some(),
            ),
            _ => (false, false),
        };
        let needless = [
            ("nym-node", self.nym_node.is_some() && !had_nym_node),
            ("panini", self.panini.is_some() && !had_panini),
        ];
        match needless.into_iter().find(|(_, is_needless)| *is_needless) {
            Some((setting, _)) => Err(SettingsError::NoEffect(
                setting,
                "a result that was measured with it",
            )),
            None => Ok(()),
        }
    }

    fn applied_to(&self, stored: &Spec) -> Checked<Spec> {
        let mut spec = stored.clone();
        spec.runtime = self.runtime.clone().unwrap_or(match &stored.runtime {
            Runtime::Compose => Runtime::Docker,
            Runtime::Other(_) => Runtime::Auto,
            same => same.clone(),
        });
        // An earlier release's simulated audit stored no network. Its mixes stood for those of `local`.
        if stored.runtime == Runtime::Simulated
            && stored.network.name == panini_results::spec::Network::NONE
        {
            spec.network = "local".into();
        }
        // Without an image, the nodes are this very program, and the new result says so.
        spec.image = self.image.clone();
        if spec.runtime != Runtime::Simulated {
            (spec.costs, spec.shared_cores) = Default::default();
        }
        spec.nym_node = named_again("nym-node", &stored.nym_node, &self.nym_node)?;
        Ok(spec)
    }
}

fn named_again(
    setting: &'static str,
    stored: &Option<String>,
    given: &Option<String>,
) -> Checked<Option<String>> {
    match (stored, given) {
        (Some(path), None) => Err(SettingsError::Refused(
            setting,
            format!(
                "was {path}. A result may come from anyone, so no program that it names is run; give --{setting} yourself"
            ),
        )),
        _ => Ok(stored.as_ref().and(given.clone())),
    }
}

impl Testbed {
    /// Runs a stored run, sweep or audit again, with its settings, its seed and its network's profile.
    pub async fn rerun(
        &self,
        stored: &Stored,
        options: &RerunOptions,
    ) -> Result<Saved<Rerun>, Error> {
        let margin = options.margin;
        options.check_programs(stored)?;
        let (checks, result, folder, finished) = match stored {
            Stored::Run(old) => {
                let Saved {
                    result,
                    folder,
                    finished,
                } = self.run(&options.applied_to(&old.spec)?).await?;
                (
                    vec![Check::of_runs("the run".into(), old, &result, margin)],
                    Stored::Run(result.into()),
                    folder,
                    finished,
                )
            }
            Stored::Sweep(old) => {
                if specs(old).next().is_none() {
                    let reason = "it has no round yet; go on with it by its own `sweep` command";
                    return Err(SettingsError::file("this sweep", None, reason).into());
                }
                let specs: Vec<Spec> = specs(old)
                    .map(|spec| options.applied_to(spec))
                    .collect::<Checked<_>>()?;
                let plan = Plan {
                    text: old.plan.clone(),
                    ..Plan::new(&old.name, specs)?
                }
                .separate(old.separate);
                let Saved {
                    result,
                    folder,
                    finished,
                } = self.sweep_or_resume(plan, false).await?;
                (
                    check_cells(old, &result, margin),
                    Stored::Sweep(result.into()),
                    folder,
                    finished,
                )
            }
            Stored::Audit(old) => {
                let mut spec = old.spec.clone();
                spec.spec = options.applied_to(&spec.spec)?;
                spec.panini = named_again("panini", &spec.panini, &options.panini)?;
                let network = &old.spec.spec.network;
                if network.profile.is_none() && network.name != panini_results::spec::Network::NONE
                {
                    crate::progress::note(format_args!(
                        "This audit did not store its network's profile, so `{}` is taken as it is today.",
                        network.name
                    ));
                }
                let Saved {
                    result,
                    folder,
                    finished,
                } = self.audit(&spec).await?;
                let checks = old.games.iter().map(|game| {
                    match result.games.iter().find(|new| {
                        (&new.adversary, &new.channel) == (&game.adversary, &game.channel)
                    }) {
                        Some(new) => Check::of_games(game, new),
                        None => Check::missing(format!("{} on {}", game.adversary, game.channel)),
                    }
                });
                (
                    checks.collect(),
                    Stored::Audit(result.into()),
                    folder,
                    finished,
                )
            }
            _ => {
                return Err(SettingsError::file(
                    "this result",
                    None,
                    "it is of a kind that cannot be repeated",
                )
                .into());
            }
        };
        let agreement = checks
            .iter()
            .map(|check| check.agreement)
            .max()
            .unwrap_or(Agreement::TooFewRounds);
        Ok(Saved {
            result: Rerun {
                agreement,
                margin,
                checks,
                result,
            },
            folder,
            finished,
        })
    }
}

fn specs(sweep: &Sweep) -> impl Iterator<Item = &Spec> {
    let measured = sweep.runs.iter().map(|run| &run.spec);
    measured.chain(sweep.failed_cells.iter().map(|cell| &cell.spec))
}

fn check_cells(old: &Sweep, new: &Sweep, margin: f64) -> Vec<Check> {
    let axes = Setting::varied(old.runs.iter().chain(&new.runs).map(|run| &run.spec));
    let axes = Vec::from_iter(
        axes.into_iter()
            .filter(|axis| !matches!(axis.name, "runtime" | "image" | "nym-node")),
    );
    let place = |run: &Run| {
        Vec::from_iter(
            axes.iter()
                .filter(|axis| axis.applies_to(&run.spec))
                .map(|axis| axis.phrase(&run.spec)),
        )
        .join(", ")
    };
    let repeated: std::collections::HashMap<String, &Run> =
        new.runs.iter().map(|run| (place(run), run)).collect();
    let check = |(number, run): (usize, &Run)| {
        let name = format!("cell {number} ({})", place(run)).replace(" ()", "");
        match repeated.get(&place(run)) {
            Some(new) => Check::of_runs(name, run, new, margin),
            None => Check::missing(name),
        }
    };
    // A cell that was never started has left no settings, and so was not repeated.
    let unfinished = old.partial.then(|| {
        let mut check = Check::missing("the rest of the plan".into());
        check.detail = "the stored sweep is unfinished; go on with it by its own command".into();
        check
    });
    (1..).zip(&old.runs).map(check).chain(unfinished).collect()
}
