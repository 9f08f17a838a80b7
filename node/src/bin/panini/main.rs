//! `panini`: one node, outside the testbed. It reports to no one.

mod arguments;
mod failure;
mod listen;
mod mixnet;
mod passphrase;
mod send;
mod stores;
mod switch;
mod terminal;

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use clap::{CommandFactory, Parser};
use panini_node::home::{Card, Home};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde_json::json;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::oneshot,
};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    arguments::{Arguments, Command},
    failure::{Failure, Outcome},
    terminal::Output,
};

/// For an interrupted command to clear up.
const GRACE: Duration = Duration::from_secs(5);

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    set_up_process();
    let outcome = tokio::runtime::Runtime::new()
        .map_err(Failure::could_not_start)
        .and_then(|runtime| {
            let outcome = runtime.block_on(until_interrupted(arguments));
            // A read of standard input may never return, and every write survives being cut off.
            runtime.shutdown_background();
            outcome
        });
    let Err(Failure { status, text }) = outcome else {
        return ExitCode::SUCCESS;
    };
    terminal::note(format_args!("error: {text}"));
    status.into()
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
        .with_target(panini_node::nym::DROPPED_MESSAGES, Level::WARN)
        .with_target("panini", Level::INFO);
    tracing_subscriber::registry().with(log).with(levels).init();
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    // A core dump would hold keys. And the usual 1,024 descriptors are too few for as many receivers.
    let files = getrlimit(Resource::Nofile).maximum;
    for (resource, limit) in [(Resource::Core, Some(0)), (Resource::Nofile, files)] {
        setrlimit(
            resource,
            Rlimit {
                current: limit,
                maximum: limit,
            },
        )
        .ok();
    }
}

async fn until_interrupted(arguments: Arguments) -> Outcome {
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    // With a handler, a limit on the size of files fails a write instead of ending the process.
    let _file_size = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let advice = match arguments.command {
        Command::Send(_)
        | Command::Resume { .. }
        | Command::Switch(arguments::SwitchCommand::Arm(_)) => {
            "; if the draw was made, `panini resume` goes on from it"
        }
        _ => "",
    };
    let (stop, stopped) = oneshot::channel();
    tokio::spawn(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        stop.send(()).ok();
        // The command may be stuck in a call that blocks, such as the opening of a pipe.
        tokio::time::sleep(GRACE).await;
        std::process::exit(130);
    });
    tokio::select! {
        outcome = execute(arguments) => outcome,
        _ = stopped => Err(Failure::interrupted(format!("interrupted{advice}"))),
    }
}

async fn execute(
    Arguments {
        home,
        json,
        command,
    }: Arguments,
) -> Outcome {
    let output = Output { json };
    // Only on demand: a package's build makes completions, often as a user without a home folder.
    let folder = || home.clone().map_or_else(default_folder, Ok);
    let home = || -> Outcome<Home> { Ok(Home::open(&folder()?)?) };
    match command {
        Command::Init { name, address } => show_card(
            Home::create(&folder()?, &name, address.as_deref())?.card(),
            output,
        ),
        Command::Card { checksum: false } => show_card(home()?.card(), output),
        Command::Card { checksum: true } => {
            show_card(&home()?.card().clone().with_checksum(), output)
        }
        Command::Listen(arguments) => listen::listen(&home()?, arguments).await,
        Command::Send(arguments) => send::send(&home()?, arguments, output).await,
        Command::Prepare {
            to,
            count,
            collection,
            patience,
        } => send::prepare(&home()?, &to, count, collection, &patience, output).await,
        Command::Resume { id, patience } => send::resume(&home()?, id, &patience, output).await,
        Command::List => stores::list(&home()?, output),
        Command::Erase { ids, local } => stores::erase(&home()?, &ids, local, output).await,
        Command::Tidy => stores::tidy(&home()?, output),
        Command::Switch(command) => switch::execute(&home()?, command, output).await,
        Command::Completions { shell } => {
            // The generator panics if its writer fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "panini", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}

fn show_card(card: &Card, output: Output) -> Outcome {
    let line = card.to_string();
    let json = json!({ "card": line, "name": card.name(), "address": card.address(), "key": card.identity().to_string() });
    Ok(output.result(&line, json)?)
}

fn default_folder() -> Outcome<PathBuf> {
    let data = dirs::data_dir()
        .ok_or_else(|| Failure::bad_input("there is no home folder; give --home"))?;
    Ok(data.join("panini"))
}
