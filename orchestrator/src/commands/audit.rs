//! `audit`: the privacy games.

use std::{path::PathBuf, time::Duration};

use clap::{Args, ValueEnum};
use humantime::format_duration;
use jiff::Timestamp;
use panini_dashboards::{
    record::{AUDIT_FORMAT, AuditConfig, AuditResult, Game, Verdict, Versions},
    stats::games::FALSE_ALARM_RATE,
};
use panini_protocol::limits::{MAX_MESSAGE, MAX_SHUFFLE_RECEIVERS};

use crate::{
    audit::{self, Channel, Findings, Name, Plant, Rules},
    exit::{Failure, Outcome, Status},
    experiment::{self, Ending, Experiment},
    host,
    interrupt::Interrupt,
    results::{self, Folder, shell_word},
    runtime::{Platform, RuntimeFlags},
    settings::{Network, Reach, name_of, values},
    terminal,
};

const MAX_TRIALS: usize = 100_000;
const MAX_DELAYS: usize = 32;
const MAX_FILE: usize = 256 << 20;

/// The games that need no corrupt party, which `panini` has no way to be.
const FROM_OUTSIDE: [Name; 2] = [Name::Reaction, Name::Fairness];

/// The longest first, so that a short audit has the best chance.
const DELAYS_MS: [u64; 5] = [160, 80, 40, 20, 10];

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The anonymous channel; several are audited in turn [default: nym]
    #[arg(
        long = "channel",
        value_name = "CHANNEL",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    channels: Vec<Channel>,
    /// Play only these games [default: all]
    #[arg(
        long = "adversary",
        value_name = "NAME",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    adversaries: Vec<Name>,
    /// Possible receivers, 2 to 64
    #[arg(long, value_name = "L", default_value = "8", value_parser = |text: &str| values::count(text, 2..=MAX_SHUFFLE_RECEIVERS))]
    receivers: usize,
    /// Corrupt receivers in the confidentiality game [default: 2, or 1 of 2 receivers]
    #[arg(long, value_name = "K", value_parser = |text: &str| values::count(text, 0..=MAX_SHUFFLE_RECEIVERS - 1))]
    corrupt: Option<usize>,
    /// Trials in each game, up to 100,000
    #[arg(long, value_name = "R", default_value = "100", value_parser = |text: &str| values::count(text, 1..=MAX_TRIALS))]
    rounds: usize,
    /// The delays between one receiver and the next, tried in turn [default: those of 160ms, 80ms,
    /// 40ms, 20ms and 10ms that fit into half of T]
    #[arg(long, value_name = "D", value_delimiter = ',', value_parser = values::timeout)]
    delays: Vec<Duration>,
    /// The size of the reaction game's large messages, up to 16 MiB, or 256 MiB with --panini
    #[arg(long, value_name = "BYTES", default_value = "4MiB", value_parser = |text: &str| values::size(text, 1..=MAX_FILE))]
    size: usize,
    /// Play the reaction and fairness games against this `panini` program, over the shuffle
    #[arg(long, value_name = "PATH", conflicts_with_all = ["channels", "plant", "runtime", "image"])]
    panini: Option<PathBuf>,
    /// The protocol's timeout T
    #[arg(long, value_name = "T", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
    /// The private network under the nym channel: local, paper or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    network: Network,
    /// How many times each key is sent over Nym, up to 8
    #[arg(long, value_name = "C", default_value = "1", value_parser = values::copies)]
    copies: usize,
    /// Put this leak in on purpose, to see the audit find it
    #[arg(long, value_name = "LEAK", value_enum, ignore_case = true)]
    plant: Option<Plant>,
    #[command(flatten)]
    runtime: RuntimeFlags,
    /// Drives the adversaries and the network's model, never keys or the draw [default: random]
    #[arg(long, value_name = "S", value_parser = values::seed)]
    seed: Option<u64>,
    /// A new or empty folder for the results [default: results/<time>-<id>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print audit.json instead of the table
    #[arg(long)]
    json: bool,
}

pub async fn execute(flags: Flags) -> Outcome {
    let rules = flags.rules().map_err(Failure::input)?;
    let interrupt = Interrupt::listen()?;
    let id = experiment::new_id();
    let folder = Folder::claim(flags.out.as_deref(), &id, 0)?;
    let (result, ending) = play(&flags, &rules, id, &folder, interrupt)
        .await
        .inspect_err(|_| folder.abandon())?;
    let saved = results::save_audit(&folder.path, &result);
    saved.and(if flags.json {
        terminal::print_json(&result)
    } else {
        terminal::print(results::verdicts(&result))
    })?;
    terminal::note(format!(
        "\nResults are in {}; open {} there.",
        folder.path.display(),
        results::REPORT
    ));
    let leaks = result
        .games
        .iter()
        .any(|game| game.verdict == Verdict::Leak);
    Ok(match ending {
        Ending::Interrupted => Status::Interrupted,
        Ending::Finished if !leaks => Status::Success,
        _ => Status::Failed,
    })
}

async fn play(
    flags: &Flags,
    rules: &Rules,
    id: String,
    folder: &Folder,
    interrupt: Interrupt,
) -> Result<(AuditResult, Ending), Failure> {
    let started_at = Timestamp::now();
    let platform = match rules.panini {
        Some(_) => Platform::Process,
        None => interrupt
            .or(flags.runtime.choose([Reach::Internal]))
            .await
            .ok_or_else(Failure::interrupted)??,
    };
    let experiment = Experiment {
        id,
        seed: flags.seed.unwrap_or_else(experiment::new_seed),
        platform,
        log_folder: folder.logs(),
        interrupt,
    };
    let channels = match &flags.channels[..] {
        [] if rules.panini.is_some() => vec![Channel::Shuffle],
        [] => vec![Channel::Nym],
        chosen => once_each(chosen),
    };
    let (mut findings, mut ending, mut warnings) =
        (Findings::default(), Ending::Finished, Vec::new());
    for channel in &channels {
        ending = audit::conduct(&experiment, rules, *channel, &mut findings).await?;
        match &ending {
            Ending::Finished => continue,
            Ending::NotStarted { error, .. } | Ending::TooLarge(error)
                if findings.scores.is_empty() =>
            {
                return Err(Failure::start(error));
            }
            Ending::NotStarted { error, .. } | Ending::TooLarge(error) | Ending::Broken(error) => {
                warnings.push(format!("The audit was ended because {error}."))
            }
            Ending::Interrupted => {}
        }
        break;
    }
    let planned = channels.len() * rules.adversaries.len();
    let games: Vec<Game> = findings
        .scores
        .iter()
        .map(|score| score.judge(planned))
        .collect();
    warnings.extend(
        rules
            .plant
            .map(|plant| format!("The leak “{}” was planted on purpose.", name_of(&plant))),
    );
    let blind = games
        .iter()
        .filter(|game| game.detectable_advantage.is_none());
    warnings.extend(blind.map(|game| format!("{} on {} had too few trials to find even an adversary who always wins; raise --rounds.", game.adversary, game.channel)));
    let result = AuditResult {
        format: AUDIT_FORMAT,
        id: experiment.id.clone(),
        started_at,
        partial: !matches!(ending, Ending::Finished),
        command: command(rules, &channels, &experiment),
        config: AuditConfig {
            receivers: rules.receivers,
            corrupt: rules.corrupt,
            rounds: rules.trials,
            timeout_ms: rules.timeout.as_millis().try_into().unwrap_or(u64::MAX),
            runtime: match rules.panini {
                Some(_) => "panini".into(),
                None => experiment.platform.name(),
            },
            network: if channels.contains(&Channel::Nym) {
                rules.network.name()
            } else {
                "none".into()
            },
            copies: rules.copies,
            seed: experiment.seed,
        },
        versions: Versions {
            testbed: env!("CARGO_PKG_VERSION").into(),
            nym_sdk: panini_node::nym::SDK_VERSION.into(),
            docker: experiment.platform.docker_version(),
        },
        host: findings.host.unwrap_or_else(host::describe),
        false_alarm_rate: FALSE_ALARM_RATE,
        games,
        warnings,
    };
    Ok((result, ending))
}

impl Flags {
    fn rules(&self) -> Result<Rules, String> {
        let receivers = self.receivers;
        let corrupt = self.corrupt.unwrap_or(2.min(receivers - 1));
        if corrupt >= receivers {
            return Err(format!(
                "--corrupt {corrupt} leaves none of the {receivers} receivers honest; it must be from 0 to {}",
                receivers - 1
            ));
        }
        if self.network.profile().is_none() {
            return Err("the audit runs only on a network of its own; give --network local, paper or a profile".into());
        }
        let adversaries = match &self.adversaries[..] {
            [] if self.panini.is_some() => FROM_OUTSIDE.into(),
            [] => Name::value_variants().into(),
            chosen => once_each(chosen),
        };
        if self.panini.is_some() && !adversaries.iter().all(|name| FROM_OUTSIDE.contains(name)) {
            return Err("`panini` shows its state to nobody, so with --panini, --adversary must be reaction or fairness".into());
        }
        if self.panini.is_none() && self.size > MAX_MESSAGE {
            return Err("--size is over the limit of 16 MiB for the testbed's nodes; lower it, or use --panini".into());
        }
        // The processes run in a folder of their own, where a relative path would lead nowhere.
        let absolute = |path: &PathBuf| {
            path.canonicalize().map_err(|error| {
                format!(
                    "cannot find {}: {error}; give --panini the path of that program",
                    path.display()
                )
            })
        };
        Ok(Rules {
            receivers,
            corrupt,
            trials: self.rounds,
            size: self.size,
            panini: self.panini.as_ref().map(absolute).transpose()?,
            timeout: self.timeout,
            delays: self.delays()?,
            network: self.network.clone(),
            copies: self.copies,
            plant: self.plant,
            adversaries,
        })
    }

    /// The last receiver is held longest, and the round needs time of its own after that.
    fn delays(&self) -> Result<Vec<Duration>, String> {
        let longest = self.timeout / 2 / (self.receivers as u32 - 1);
        let mut delays = self.delays.clone();
        if delays.is_empty() {
            delays.extend(DELAYS_MS.map(Duration::from_millis));
            delays.retain(|delay| *delay <= longest);
        }
        if delays.is_empty()
            || delays.len() > MAX_DELAYS
            || delays.iter().any(|delay| *delay > longest)
        {
            return Err(format!(
                "--delays takes 1 to {MAX_DELAYS} delays of up to {} ms, so that {} receivers are staggered within half of --timeout; give shorter ones, or raise --timeout",
                longest.as_millis(),
                self.receivers
            ));
        }
        Ok(delays)
    }
}

fn once_each<T: Copy + PartialEq>(choices: &[T]) -> Vec<T> {
    let firsts = (0..choices.len()).filter(|at| !choices[..*at].contains(&choices[*at]));
    firsts.map(|at| choices[at]).collect()
}

fn command(rules: &Rules, channels: &[Channel], experiment: &Experiment) -> String {
    let compact = |time: &Duration| format_duration(*time).to_string().replace(' ', "");
    let join = |words: Vec<String>| words.join(",");
    let mut command = format!(
        "orchestrator audit --receivers {} --rounds {} --size {} --seed {}",
        rules.receivers, rules.trials, rules.size, experiment.seed
    );
    if rules.adversaries != Name::value_variants() {
        command += &format!(
            " --adversary {}",
            join(rules.adversaries.iter().map(name_of).collect())
        );
    }
    if let Some(panini) = &rules.panini {
        return format!(
            "{command} --panini {}",
            shell_word(&panini.to_string_lossy())
        );
    }
    command += &format!(
        " --channel {} --corrupt {} --delays {} --timeout {}",
        join(channels.iter().map(name_of).collect()),
        rules.corrupt,
        join(rules.delays.iter().map(compact).collect()),
        compact(&rules.timeout)
    );
    if channels.contains(&Channel::Nym) {
        command += &format!(
            " --network {} --copies {}",
            shell_word(&rules.network.name()),
            rules.copies
        );
    }
    command.extend(
        rules
            .plant
            .map(|plant| format!(" --plant {}", name_of(&plant))),
    );
    format!("{command} --runtime {}", experiment.platform.name())
}
