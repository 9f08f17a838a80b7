//! What the engine asks of a backend.

use std::time::Duration;

use async_trait::async_trait;
use panini_results::{
    Round,
    record::{Gateways, Host, Placement, Simulation},
    spec::Protocol,
};

use super::{span::Span, timeline::Timeline};
use crate::{
    control::{AttackOrder, Linked, Workload},
    host::CpuTime,
    injection::{Capture, Script},
    settings::RunSettings,
    shaping::Shape,
};

/// A sender and its receivers, ready for rounds. An error means that no further round can be played.
///
/// The methods that have a body here are about real machines.
#[async_trait(?Send)]
pub trait Backend {
    /// The machine that it runs on.
    fn host(&self) -> Host;

    /// Plays one round, and checks what came of it. Only a round with `scripts` is captured.
    async fn play(
        &mut self,
        workload: Workload,
        scripts: Option<Scripts<'_>>,
    ) -> anyhow::Result<Played>;

    /// Has the sender cheat. Returns what it made of that, and the receivers who could read.
    async fn attack(&mut self, order: AttackOrder) -> anyhow::Result<(Linked, Vec<usize>)>;

    /// The next of `left` rounds that start at a fixed rate, whether or not earlier ones have ended.
    /// The first call starts them all, each like `workload`.
    async fn play_at_rate(
        &mut self,
        workload: Workload,
        rate: f64,
        left: usize,
    ) -> anyhow::Result<Played>;

    /// Sets up the round `number`, from 1: its places, its faults and its fresh clients. A round that
    /// warms up has no number, and no faults.
    async fn prepare(
        &mut self,
        settings: &RunSettings,
        number: Option<usize>,
    ) -> anyhow::Result<()>;

    /// Whether its sender streams the ciphertext.
    fn streams(&self) -> bool {
        true
    }

    /// Whether its sender can have a ring signed ahead.
    fn signs_ahead(&self) -> bool {
        true
    }

    /// The processor time of its own nodes since the last call, if all of them can tell.
    async fn own_cpu(&mut self) -> Option<Duration>;

    /// Why no further round can succeed, if that is so.
    fn broken(&self) -> Option<String> {
        None
    }

    async fn survey(&mut self) -> Survey;
}

/// Why a backend could not be started.
pub struct NotStarted {
    pub error: String,
    /// One with fewer receivers might start.
    pub receivers_to_blame: bool,
}

/// What an audit has the parties do in one round.
pub struct Scripts<'a> {
    /// The receivers that the sender lists, in that order.
    pub order: &'a [usize],
    pub sender: Script,
    /// For each receiver, and then each dedicated mixer.
    pub receivers: Vec<Script>,
    /// The adversary reads the bytes of signatures, so nothing may stand in for them.
    pub reads_signatures: bool,
}

/// A round that has ended.
pub struct Played {
    pub round: Round,
    /// If the sender gave up, the places in its list of the receivers that it named.
    pub named: Vec<usize>,
    /// What the host's processors did since the round before.
    pub host_cpu: CpuTime,
    /// What the sender saw, and what each receiver and then each dedicated mixer did.
    pub captures: (Capture, Vec<Capture>),
    /// The nodes of an earlier release give none, nor does a round whose list an audit has reordered.
    pub timeline: Option<Timeline>,
    /// For a trace, what happened since the round before.
    pub spans: Vec<Span>,
}

impl From<Round> for Played {
    fn from(round: Round) -> Self {
        Self {
            round,
            named: Vec::new(),
            host_cpu: CpuTime::default(),
            captures: Default::default(),
            timeline: None,
            spans: Vec::new(),
        }
    }
}

/// Where the nodes ran and what they took, after their rounds.
#[derive(Default)]
pub struct Survey {
    pub peak_rss_mib: Option<f64>,
    pub placement: Option<Placement>,
    pub gateways: Gateways,
    pub simulation: Option<Simulation>,
}

/// A round with these settings, whose message follows from `seed`. The backend numbers it.
pub fn workload(settings: &RunSettings, seed: u64) -> Workload {
    let sites = || settings.sites.iter().flat_map(|sites| &sites.receivers);
    Workload {
        number: 0,
        receivers: settings.receivers,
        actual: settings.actual,
        size: settings.size,
        seed,
        timeout: settings.timeout(),
        channel: settings.carrier(),
        prepared: settings.prepared,
        shuffle: settings.shuffle(),
        shape: Shape {
            rtt: Duration::from_secs_f64(settings.rtt_ms / 1e3),
            bits_per_second: settings.bandwidth_bits_per_s,
        },
        keeps_links: settings.keep_links,
        streams: true,
        slot: None,
        timing: settings.key_timing(),
        paths: sites().map(|site| site.path).collect(),
        online: sites().map(|site| site.online).collect(),
        dedicated_mixers: settings.dedicated_mixers,
        signs_ahead: settings.signs_ahead(),
        baseline: Some(settings.protocol.clone()).filter(|protocol| *protocol != Protocol::Panini),
    }
}
