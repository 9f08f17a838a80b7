//! `observe`: Nym's latency over time, into one database.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use clap::Args;
use jiff::tz::TimeZone;

use super::spec_flags::{Selection, SpecFlags};
use crate::{
    cli::screen,
    cli::terminal,
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    metrics,
    observer::{
        self, ProbeMetrics, Settings, Spacing, live,
        store::{Reader, Store},
    },
    results::SeriesSummary,
    runtime,
    settings::compat,
    settings::{self, Network, Reach, values},
};

struct OfNetwork;

impl Selection for OfNetwork {
    fn has(setting: &str) -> bool {
        matches!(
            setting,
            "network" | "cover" | "gateway" | "tls-only" | "nym-node" | "runtime" | "image"
        )
    }
}

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A packet of cover traffic leaves every 20 ms, and a probe takes the place of one or more.
/// Faster probes would measure their own queue.
const PACED_INTERVAL_A_PACKET: Duration = Duration::from_millis(100);
const BYTES_A_PACKET: usize = 1600;

/// A public network is other people's machines.
const MIN_PUBLIC_INTERVAL: Duration = Duration::from_secs(1);

const MAX_PATHS: usize = 16;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The SQLite file. An existing one is continued
    #[arg(long, value_name = "FILE")]
    db: PathBuf,
    /// Time between probes, on each path
    #[arg(long, value_name = "D", default_value = "10m", value_parser = |text: &str| values::duration(text, Duration::from_millis(5)..=30 * DAY))]
    interval: Duration,
    /// How probes are spread in time
    #[arg(long, value_enum, ignore_case = true, default_value = "fixed")]
    spacing: Spacing,
    /// Probe this many pairs of gateways side by side, up to 16
    #[arg(long, value_name = "K", default_value = "1", value_parser = |text: &str| values::count(text, 1..=MAX_PATHS))]
    paths: usize,
    /// Stop after this many probes on each path
    #[arg(long, value_name = "N", value_parser = |text: &str| values::count(text, 1..=1_000_000_000))]
    count: Option<usize>,
    /// Stop sending after this long
    #[arg(long, value_name = "D", value_parser = |text: &str| values::duration(text, Duration::from_millis(1)..=3650 * DAY))]
    duration: Option<Duration>,
    /// Random bytes in a probe
    #[arg(long, value_name = "BYTES", default_value = "32", value_parser = |text: &str| values::size(text, 16..=64 << 10))]
    size: usize,
    /// After this long a probe counts as lost, or as late if it still arrives
    #[arg(long, value_name = "T", default_value = "60s", value_parser = values::timeout)]
    timeout: Duration,
    /// Serve the live page and /metrics here; a bare port means loopback
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    listen: Option<SocketAddr>,
    /// The live page's time zone, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = values::time_zone)]
    timezone: TimeZone,
    #[command(flatten)]
    spec: SpecFlags<OfNetwork>,
    /// Print the series' summary as JSON at the end
    #[arg(long)]
    json: bool,
}

pub async fn execute(flags: Flags) -> Outcome {
    let Flags {
        paths,
        spacing,
        interval,
        count,
        duration,
        size,
        timeout,
        ..
    } = flags;
    let run = settings::check(&flags.spec.spec()?).await?;
    let network = &flags.network(
        run.network
            .clone()
            .ok_or_else(|| Failure::input("an observer needs a Nym network"))?,
    )?;
    let cover = flags.cover(network, run.cover)?;
    let interrupt = Interrupt::listen()?;
    let store = Store::open(&flags.db, network).map_err(Failure::input)?;
    let mut registry = metrics::registry();
    let counters = ProbeMetrics::new(&mut registry, interval, paths);
    let _server = match flags.listen {
        Some(listen) => Some(
            metrics::serve(
                listen,
                registry,
                live::routes(flags.db.clone(), flags.timezone.clone()),
            )
            .await?,
        ),
        None => None,
    };
    let platform = runtime::choose(std::slice::from_ref(&run), &interrupt).await?;
    let (cover, notices) = settings::decide_cover(cover, network, 2 * paths, platform.cores());
    notices.into_iter().for_each(terminal::note);
    let settings = Settings {
        network: network.clone(),
        cover,
        paths,
        spacing,
        interval,
        count,
        duration,
        size,
        timeout,
    };
    let ever_connected = observer::run(settings, platform, store, counters, &interrupt).await?;
    let summarise =
        |reader: Reader| Ok(SeriesSummary::of(&reader.observation()?, &reader.paths()?));
    let summary = Reader::open(&flags.db)
        .and_then(summarise)
        .map_err(Failure::running)?;
    terminal::show(flags.json, &summary, screen::observation(&summary))?;
    match (interrupt.happened(), ever_connected) {
        (true, _) => Ok(Status::Interrupted),
        (false, true) => Ok(Status::Success),
        (false, false) => Err(Failure::start(format!(
            "{} could not be reached at any time; the reasons are above, and in the database",
            network.name()
        ))),
    }
}

impl Flags {
    fn network(&self, network: Network) -> Result<Network, Failure> {
        let gateways = match network.profile() {
            Some(profile) => Some((profile.mixnet.gateways, "raise `gateways` in the profile")),
            None => network
                .gateway_choice()
                .identity
                .map(|_| (1, "leave --gateway out")),
        };
        if let Some((gateways, fix)) =
            gateways.filter(|(gateways, _)| self.paths > gateways * gateways)
        {
            return Err(Failure::input(format!(
                "--paths {} is more than the number of pairs of gateways, which is {}; lower it, or {fix}",
                self.paths,
                gateways * gateways
            )));
        }
        let former =
            compat::former_network(&network).filter(|former| Store::holds(&self.db, former));
        if former.is_some() {
            terminal::note(
                "This series began on an earlier release's `paper` profile, and goes on with that.",
            );
        }
        Ok(former.unwrap_or(network))
    }

    /// Checks the interval against the network and the cover stream.
    fn cover(&self, network: &Network, cover: Option<bool>) -> Result<Option<bool>, Failure> {
        let is_public = network.reach() == Reach::Internet;
        let too_fast = |least: Duration, case: &str| {
            Failure::input(format!(
                "--interval must be at least {} {case}",
                humantime::format_duration(least)
            ))
        };
        if is_public && self.interval < MIN_PUBLIC_INTERVAL {
            return Err(too_fast(MIN_PUBLIC_INTERVAL, "on a public network"));
        }
        let paced = PACED_INTERVAL_A_PACKET * self.size.div_ceil(BYTES_A_PACKET) as u32;
        match cover {
            _ if self.interval >= paced => Ok(cover),
            Some(false) => Ok(Some(false)),
            None if !is_public => {
                terminal::note(
                    "Cover traffic is off, because its pace is too slow for this --interval.",
                );
                Ok(Some(false))
            }
            _ => Err(too_fast(
                paced,
                "for this --size with cover traffic; raise it, or use --cover off",
            )),
        }
    }
}
