//! `panini`: one node, outside the testbed. It reports to no one.

mod announcements;
mod arguments;
mod evidence;
mod failure;
mod hints;
mod hook;
mod identity;
mod inbox;
mod inputs;
mod listen;
#[cfg_attr(not(feature = "nym"), path = "no_mixnet.rs")]
mod mixnet;
mod outbox;
mod passphrase;
mod recovery;
mod send;
mod service;
mod stores;
mod strength;
mod switch;
mod terminal;
mod unlocking;

use std::{io, path::PathBuf, process::ExitCode, time::Duration};

use clap::{CommandFactory, Parser, error::ContextKind};
use panini_cli::{exit::Status, signals::Interrupt};
use panini_node::{home::Home, tor};
use rustix::process::{Resource, Rlimit, Signal, setrlimit};

use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    arguments::{Arguments, Command, InboxCommand, PassphraseCommand},
    failure::{Failure, Outcome},
    identity::Address,
    terminal::Output,
    unlocking::PassphraseFiles,
};

/// For an interrupted command to clear up.
const GRACE: Duration = Duration::from_secs(5);

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => match hint(&error) {
            Some(hint) => return ExitCode::from(Failure::bad_input(hint).0.report() as u8),
            None => error.exit(),
        },
    };
    set_up_process();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(Failure::could_not_start)
        .and_then(|runtime| {
            let outcome = runtime.block_on(until_interrupted(arguments));
            // A read of standard input may never return, and every write survives being cut off.
            runtime.shutdown_background();
            outcome
        });
    let status = outcome.map_or_else(|failure| failure.0.report(), |()| Status::Success);
    ExitCode::from(status as u8)
}

fn hint(error: &clap::Error) -> Option<String> {
    let words = Vec::from_iter(std::env::args_os().map(|word| word.to_string_lossy().into_owned()));
    match error.get(ContextKind::InvalidSubcommand) {
        Some(unknown) => hints::for_command(&unknown.to_string()),
        None => hints::for_duration(&words).filter(|_| error.use_stderr()),
    }
}

fn set_up_process() {
    let log = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .with_target(false)
        // Otherwise a full disk under the log would be reported with a panic.
        .log_internal_errors(false);
    let levels = Targets::new()
        .with_default(Level::ERROR)
        .with_targets(
            mixnet::LOG_TARGETS
                .iter()
                .map(|target| (*target, Level::WARN)),
        )
        .with_target("panini", Level::INFO);
    tracing_subscriber::registry().with(log).with(levels).init();
    panini_cli::process::prepare();
    // A core dump would hold keys.
    setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    )
    .ok();
}

async fn until_interrupted(arguments: Arguments) -> Outcome {
    let interrupt = Interrupt::listen().map_err(Failure)?;
    // With a handler, a limit on the size of files fails a write instead of ending the process.
    let _file_size = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let waits = match &arguments.command {
        Command::Send(send) => send.timeouts.wait,
        Command::Prepare { timeouts, .. } | Command::Resume { timeouts, .. } => timeouts.wait,
        Command::Switch(arguments::SwitchCommand::Arm(arm)) => arm.timeouts.wait,
        _ => None,
    };
    let advice = match arguments.command {
        _ if waits.is_some() => {
            "; `panini resume` goes on with what `panini list` shows, and `panini erase ID` cancels it"
        }
        Command::Send(_)
        | Command::Resume { .. }
        | Command::Switch(arguments::SwitchCommand::Arm(_)) => {
            "; if the draw was made, `panini resume` goes on from it"
        }
        _ => "",
    };
    let stuck = interrupt.clone();
    tokio::spawn(async move {
        stuck.wait().await;
        // The command may be stuck in a call that blocks, such as the opening of a pipe.
        tokio::time::sleep(GRACE).await;
        std::process::exit(Status::Interrupted as i32);
    });
    let outcome = interrupt.or(execute(arguments)).await;
    outcome.unwrap_or_else(|| Err(Failure::interrupted(format!("interrupted{advice}"))))
}

async fn execute(
    Arguments {
        home,
        json,
        passphrase_file,
        tor_socks,
        tor_control,
        tor_only,
        command,
    }: Arguments,
) -> Outcome {
    let (passphrase_file, control) = (passphrase_file.as_deref(), tor_control.as_ref());
    if let Some(endpoint) = tor_socks {
        tor::set_socks(endpoint);
    }
    if let Some(endpoint) = control {
        tor::set_control(endpoint.clone());
    }
    if tor_only {
        tor::set_tor_only();
    }
    let output = Output { json };
    // Only on demand: a package's build makes completions, often as a user without a home folder.
    let folder = || home.clone().map_or_else(default_folder, Ok);
    let home = || -> Outcome<Home> { Ok(Home::open(&folder()?).inspect(Home::seal_what_is_left)?) };
    match command {
        Command::Init { name, address, tor } => {
            identity::init(
                &folder()?,
                &name,
                Address::of(address.as_deref(), tor, control),
                output,
            )
            .await
        }
        Command::Card {
            fingerprint: Some(given),
            ..
        } => match given {
            Some(given) => identity::fingerprint(&inputs::any_cards(&given)?, output),
            None => identity::fingerprint(std::slice::from_ref(home()?.card()), output),
        },
        Command::RecoverySheet {
            home_passphrase_file,
        } => {
            let files = PassphraseFiles {
                general: passphrase_file,
                home: home_passphrase_file.as_deref(),
            };
            recovery::sheet(home()?, files, output).await
        }
        Command::Recover { sheet, keeper } => {
            recovery::recover(&folder()?, sheet, keeper, passphrase_file, output).await
        }
        Command::Card {
            checksum,
            address,
            tor,
            fingerprint: None,
        } => {
            identity::card(
                home()?,
                Address::of(address.as_deref(), tor, control),
                checksum,
                passphrase_file,
                output,
            )
            .await
        }
        Command::Passphrase(PassphraseCommand::Set {
            new_passphrase_file,
        }) => {
            unlocking::set(
                home()?,
                passphrase_file,
                new_passphrase_file.as_deref(),
                output,
            )
            .await
        }
        Command::UpdateCards { file } => stores::update_cards(&home()?, &file, output),
        Command::Listen(arguments) => {
            listen::listen(home()?, arguments, passphrase_file, control, output).await
        }
        Command::Inbox { command: None } => inbox::list(&home()?, output),
        Command::Inbox {
            command: Some(InboxCommand::Open { out, ids }),
        } => inbox::open(home()?, &out, &ids, passphrase_file, output).await,
        Command::Send(arguments) => send::send(home()?, arguments, passphrase_file, output).await,
        Command::Prepare {
            to,
            count,
            collection,
            timeouts,
        } => {
            let mut home = home()?;
            let mut others = vec![("--to", Some(&*to))];
            others.extend(inputs::each("--mixed-by", &collection.mixed_by));
            inputs::require_distinct(&others)?;
            unlocking::unlock(&mut home, passphrase_file, &others).await?;
            send::prepare(&home, &to, count, collection, &timeouts, output).await
        }
        Command::Resume { id, timeouts } => {
            send::resume(home()?, id.as_deref(), &timeouts, passphrase_file, output).await
        }
        Command::List => stores::list(&home()?, output),
        Command::Erase { ids, local } => {
            stores::erase(home()?, &ids, local, passphrase_file, output).await
        }
        Command::CheckEvidence { file, cards } => evidence::check(&file, cards.as_deref(), output),
        Command::Tidy => stores::tidy(&home()?, output),
        Command::Switch(command) => {
            switch::execute(home()?, command, passphrase_file, output).await
        }
        Command::Completions { shell } => {
            // The generator panics if its writer fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "panini", &mut script);
            Ok(panini_cli::terminal::to_stdout(|out| {
                out.write_all(&script)
            })?)
        }
    }
}

fn default_folder() -> Outcome<PathBuf> {
    let data = dirs::data_dir()
        .ok_or_else(|| Failure::bad_input("there is no home folder; give --home"))?;
    Ok(data.join("panini"))
}
