//! `panini`: one node, outside the testbed.

mod card;
mod home;
mod inbox;

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow, ensure};
use clap::{Parser, Subcommand};
use panini_node::{AnonymousChannel, Carrier, Receiver, ReceiverSettings, Request, Sender, nym};
use panini_protocol::{Abort, SecretBytes, limits::MAX_MESSAGE};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{card::Card, home::Home, inbox::Inbox};

const JOIN_TIMEOUT: Duration = Duration::from_secs(25);

/// Sends a message to some of the receivers that you name. Nobody learns which, you included.
#[derive(Parser)]
#[command(name = "panini", version)]
struct Arguments {
    /// Where the identity is kept [default: the platform's data folder]
    #[arg(long, global = true, value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make an identity, and print its contact card
    Init {
        #[arg(long, value_parser = card::name)]
        name: String,
        /// Where senders reach you; needed only to listen
        #[arg(long, value_name = "HOST:PORT", value_parser = card::address)]
        address: Option<String>,
    },
    /// Print the card again
    Card,
    /// Be a possible receiver, at the card's address
    Listen {
        /// The cards of the senders to accept
        #[arg(long, value_name = "FILE")]
        trust: PathBuf,
        /// Each message that reaches you becomes a file here
        #[arg(long, value_name = "DIR")]
        inbox: PathBuf,
        /// Also join this Nym network: mainnet, sandbox or a directory's URL
        #[arg(long)]
        network: Option<nym::Network>,
    },
    /// Anycast a file, and print the anycast's id
    Send {
        /// The cards of the possible receivers
        #[arg(long, value_name = "FILE")]
        to: PathBuf,
        /// How many of them get the message
        #[arg(long, value_name = "N", default_value = "1")]
        actual: usize,
        /// The protocol's timeout T
        #[arg(long, value_name = "T", default_value = "10s", value_parser = |text: &str| humantime::parse_duration(&text.to_lowercase()))]
        timeout: Duration,
        /// Collect keys over this Nym network, instead of by the shuffle
        #[arg(long)]
        network: Option<nym::Network>,
        /// Up to 16 MiB; - reads standard input
        message_file: PathBuf,
    },
}

/// An error with its exit status. One that `?` passes up is bad input.
struct Failure(u8, anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(2, error.into())
    }
}

fn could_not_start(error: impl Into<anyhow::Error>) -> Failure {
    Failure(3, error.into())
}

#[tokio::main]
async fn main() -> ExitCode {
    let Arguments { home, command } = Arguments::parse();
    let levels = Targets::new()
        .with_default(Level::ERROR)
        .with_target("panini", Level::INFO);
    tracing_subscriber::registry()
        .with(
            tracing_subscriber::fmt::layer()
                .with_writer(io::stderr)
                .with_ansi(false)
                .with_target(false),
        )
        .with(levels)
        .init();
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    match execute(home, command).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure(status, error)) => {
            writeln!(io::stderr(), "error: {error:#}").ok();
            status.into()
        }
    }
}

async fn execute(folder: Option<PathBuf>, command: Command) -> Result<(), Failure> {
    let folder = folder.map_or_else(home::default_folder, Ok)?;
    let line = match command {
        Command::Init { name, address } => Home::create(&folder, name, address)?.card.to_string(),
        Command::Card => Home::open(&folder)?.card.to_string(),
        Command::Listen {
            trust,
            inbox,
            network,
        } => return listen(Home::open(&folder)?, &trust, &inbox, network).await,
        Command::Send {
            to,
            actual,
            timeout,
            network,
            message_file,
        } => {
            let identity = Home::open(&folder)?.identity;
            let receivers = card::read_file(&to)?
                .into_iter()
                .map(Card::into_peer)
                .collect::<anyhow::Result<_>>()?;
            let carrier = if network.is_some() {
                Carrier::Channel
            } else {
                Carrier::Shuffle
            };
            let request = Request {
                message: read_message(&message_file)?,
                receivers,
                actual,
                timeout,
                carrier,
            };
            let addresses: Vec<String> = request
                .receivers
                .iter()
                .map(|peer| peer.address.clone())
                .collect();
            let report = Sender::start(identity, join(network).await?)
                .map_err(could_not_start)?
                .anycast(request)
                .await?;
            report.outcome.map_err(|abort| {
                let at_fault: String = abort.receivers().iter().map(|receiver| format!("\n    at {}", addresses[*receiver])).collect();
                let advice = match abort {
Abort::Unacknowledged { .. } => format!("anycast {} may have been delivered, and sending again would add readers", report.id),
_ => "nobody has the message. Every receiver must be listening, trust you, and be on your --network".into(),
};
Failure(1, anyhow!("{abort}; {advice}{at_fault}"))
            })?;
            report.id.to_string()
        }
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}

async fn listen(
    home: Home,
    trust: &Path,
    inbox: &Path,
    network: Option<nym::Network>,
) -> Result<(), Failure> {
    let trusted = card::read_file(trust)?
        .iter()
        .map(|card| card.identity)
        .collect();
    let address = home.card.into_peer()?.address;
    let inbox = Inbox::open(inbox)?;
    let channel = join(network).await?;
    let settings = ReceiverSettings {
        identity: home.identity,
        trusted,
        channel: channel.clone(),
        copies: 1,
    };
    let socket = tokio::net::TcpListener::bind(&address)
        .await
        .with_context(|| format!("cannot listen at the card's address, {address}"))
        .map_err(could_not_start)?;
    let receiver = Receiver::start(socket, settings, move |delivery| {
        if let Err(error) = inbox.store(&delivery) {
            tracing::error!("cannot write to the inbox, so a message may be lost: {error}");
        }
    })
    .map_err(could_not_start)?;
    tracing::info!("listening at {}", receiver.address());
    let closed =
        futures::future::OptionFuture::from(channel.as_ref().map(|channel| channel.closed()));
    Err(tokio::select! {
            _ = tokio::signal::ctrl_c() => Failure(130, anyhow!("interrupted")),
            Some(()) = closed => Failure(1, anyhow!("the Nym client lost its gateway; start again to join through another")),
    })
}

async fn join(network: Option<nym::Network>) -> Result<Option<Arc<dyn AnonymousChannel>>, Failure> {
    let Some(network) = network else {
        return Ok(None);
    };
    tracing::info!(
        "joining {network}; the cover stream moves about {} GB a day",
        nym::COVER_GB_PER_DAY
    );
    let unreachable = format!(
        "cannot reach the Nym network whose directory is at {}",
        network.directory()
    );
    let joined = tokio::time::timeout(
        JOIN_TIMEOUT,
        nym::Client::connect(&nym::Settings {
            network,
            cover: true,
            mix_delay: None,
        }),
    )
    .await;
    let client = joined
        .map_err(anyhow::Error::from)
        .and_then(|client| Ok(client?))
        .context(unreachable)
        .map_err(could_not_start)?;
    Ok(Some(Arc::new(client)))
}

fn read_message(path: &Path) -> anyhow::Result<SecretBytes> {
    let unreadable = || format!("cannot read {}", path.display());
    // Standard input is opened as a file, because its usual handle keeps a copy in a buffer.
    let source = File::open(if path == Path::new("-") {
        Path::new("/dev/stdin")
    } else {
        path
    })
    .with_context(unreadable)?;
    // A buffer that grew would leave pieces of the message behind.
    let mut message = SecretBytes::new(Vec::with_capacity(MAX_MESSAGE + 64));
    source
        .take(MAX_MESSAGE as u64 + 1)
        .read_to_end(&mut message)
        .with_context(unreadable)?;
    ensure!(
        message.len() <= MAX_MESSAGE,
        "{} is over the limit of 16 MiB; send a smaller file",
        path.display()
    );
    Ok(message)
}
