//! `audit`: the privacy games.

mod flags;
mod repeat;

use jiff::Timestamp;
use panini_dashboards::{
    record::{AUDIT_FORMAT, AuditResult, Conclusion, Game},
    stats::games::FALSE_ALARM_RATE,
};

pub use self::flags::Flags;
use crate::{
    audit::{self, Findings, Rules},
    exit::{Failure, Outcome, Status},
    experiment::{self, Ending, Experiment},
    host,
    interrupt::Interrupt,
    results::{self, Folder, screen},
    runtime::Platform,
    settings::{Reach, name_of},
    terminal,
};

pub async fn execute(flags: Flags) -> Outcome {
    let rules = flags.rules().map_err(Failure::input)?;
    let interrupt = Interrupt::listen()?;
    let id = experiment::new_id();
    let folder = Folder::claim(flags.experiment.out.as_deref(), &id, 0)?;
    let (result, ending) = play(&flags, &rules, id, &folder, interrupt)
        .await
        .inspect_err(|_| folder.abandon())?;
    let saved = results::save_audit(&folder.path, &result);
    saved.and(terminal::show(flags.json, &result, screen::audit(&result)))?;
    folder.announce("");
    let mut games = result.games.iter();
    let passed = games.all(|game| game.conclusion() == Conclusion::NoneFound);
    Ok(match ending {
        Ending::Interrupted => Status::Interrupted,
        Ending::Finished if passed => Status::Success,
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
        None => flags.runtime.choose([Reach::Internal], &interrupt).await?,
    };
    let experiment = Experiment {
        id,
        seed: flags.experiment.seed_or_random(),
        platform,
        log_folder: folder.logs(),
        interrupt,
        build: None,
    };
    let channels = flags.channels();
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
        command: repeat::command(rules, &channels, &experiment),
        config: repeat::config(rules, &channels, &experiment),
        versions: experiment.versions(),
        host: findings.host.unwrap_or_else(host::describe),
        false_alarm_rate: FALSE_ALARM_RATE,
        games,
        warnings,
    };
    Ok((result, ending))
}
