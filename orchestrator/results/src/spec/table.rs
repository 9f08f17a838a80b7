//! Every setting of an experiment. To add one, give it an entry here and use its field.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::network_kind::NetworkKind;
use super::{
    choices::{Channel, CostTable, Network, Protocol, Runtime, Sites},
    forms::{self, Form, SWITCH, TEXT, count, either},
    setting::{Scope, Setting},
    values::{self, ValueError},
};

/// Declares [`Spec`] and [`SETTINGS`] together. An entry is a field with its help and its default,
/// then its flag and the form of its value, and then its scope and what reports call it.
macro_rules! settings {
    ($(
        $(#[doc = $help:literal])+ $(#[serde($serde:meta)])?
        $field:ident: $type:ty = $default:expr;
        $name:literal $value_name:literal, $form:expr;
        $scope:ident, $label:literal, $phrase:literal;
    )*) => {
        /// One experiment. Start from the default, which is that of `orchestrator run`, and change the
        /// fields that you need to.
        ///
        /// In a result, all that was left to the testbed is decided, so that it describes that very run.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct Spec {
            $($(#[doc = $help])+ $(#[serde($serde)])? pub $field: $type,)*
        }

        impl Default for Spec {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        /// Every field of a [`Spec`].
        pub static SETTINGS: &[Setting<Spec>] = &[$({
            const FORM: Form<$type> = $form;
            Setting {
                name: $name,
                field: stringify!($field),
                help: concat!($($help),+).trim_ascii(),
                value_name: $value_name,
                choices: FORM.choices,
                repeats: FORM.repeats,
                scope: Scope::$scope,
                label: $label,
                phrase: $phrase,
                read: |spec, text| (FORM.read)(text).map(|value| spec.$field = value),
                write: |spec| (FORM.write)(&spec.$field),
                words: |spec| FORM.words.unwrap_or(FORM.write)(&spec.$field),
                number: |spec| (FORM.number)(&spec.$field),
                copy: |to, from| to.$field.clone_from(&from.$field),
            }
        },)*];
    };
}

settings! {
    /// Possible receivers, up to 1024, or 10,000 in the simulator with dedicated mixers
    receivers: usize = 8;
    "receivers" "L", count(values::possible_receivers);
    Every, "receivers", "{} receiver{s}";

    /// Message size, up to 16 MiB
    size: usize = 512;
    "size" "BYTES", forms::SIZE;
    Every, "size", "{}";

    /// Actual receivers: how many get each message
    actual: usize = 1;
    "actual" "N", count(values::receivers);
    Every, "actual", "{} actual receiver{s}";

    /// Measured anycasts
    rounds: usize = 16;
    "rounds" "R", count(values::rounds);
    Sampling, "rounds", "{} round{s}";

    /// The protocol's timeout T
    timeout_ms: u64 = 10_000;
    "timeout" "T", forms::TIMEOUT;
    Every, "timeout", "timeout {}";

    /// Where nodes run
    runtime: Runtime = Runtime::Auto;
    "runtime" "RUNTIME", forms::RUNTIME;
    Every, "runtime", "{} runtime";

    /// Use this image instead of one built from the running executable
    image: Option<String> = None;
    "image" "NAME", TEXT;
    Every, "image", "image “{}”";

    /// The anonymous channel
    channel: Channel = Channel::Nym;
    "channel" "CHANNEL", forms::CHANNEL;
    Every, "channel", "{} channel";

    /// local, nym, nym-node, paper, mainnet, sandbox, a directory's URL, or a TOML profile
    #[serde(flatten)]
    network: Network = "local".into();
    "network" "NETWORK", forms::NETWORK;
    Nym, "network", "network “{}”";

    /// Run the private network's mixes and gateways as copies of this nym-node program (1.31)
    nym_node: Option<String> = None;
    "nym-node" "PATH", TEXT;
    OwnNetwork, "nym-node", "nym-node “{}”";

    /// On a network that exists, use only the gateway with this identity key
    gateway: Option<String> = None;
    "gateway" "ID", TEXT;
    ExistingNetwork, "gateway", "gateway {}";

    /// On a network that exists, use only gateways that take clients over TLS (wss)
    tls_only: bool = false;
    "tls-only" "", SWITCH.in_words(|is_on| either(*is_on, "TLS only", "any"));
    ExistingNetwork, "kind of gateway", "gateways: {}";

    /// The mean delay that clients ask of each mix, up to 10s, in place of the network's own
    mix_delay_ms: Option<f64> = None;
    "mix-delay" "D", forms::MIX_DELAY;
    Nym, "mix delay", "mix delay {}";

    /// Nym's cover traffic and paced sending
    cover: Option<bool> = None;
    "cover" "COVER", forms::COVER;
    Nym, "cover", "cover {}";

    /// How many times each key is sent over Nym, up to 8
    copies: usize = 1;
    "copies" "C", count(|text| values::count(text, 1..=8));
    Nym, "copies", "keys sent {}×";

    /// In the shuffle, show the receivers who is in the group, so that they check the sender; up to 256
    open_group: bool = false;
    "open-group" "", SWITCH.in_words(|is_on| either(*is_on, "open", "closed"));
    Shuffle, "group", "{} group";

    /// How many receivers of a large closed group take a turn in the shuffle, from 64 to 256
    mixers: usize = *values::MIXERS.start();
    "mixers" "N", count(|text| values::count(text, values::MIXERS));
    Shuffle, "mixers", "up to {} mixers";

    /// So many further nodes mix in the shuffle, and the receivers do not; up to 16
    dedicated_mixers: usize = 0;
    "dedicated-mixers" "M", count(|text| values::count(text, 0..=values::MAX_DEDICATED_MIXERS));
    Shuffle, "dedicated mixers", "{} dedicated mixer{s}";

    /// Use the plain shuffle, which withstands no cheat; up to 64 receivers
    plain_shuffle: bool = false;
    "plain-shuffle" "", SWITCH.in_words(|is_on| either(*is_on, "plain", "accountable"));
    Shuffle, "shuffle", "{} shuffle";

    /// Collect keys before each round, and time the distribution alone
    prepared: bool = false;
    "prepared" "", SWITCH.in_words(|is_on| either(*is_on, "prepared", "collected in the round"));
    Anycast, "keys", "keys {}";

    /// Break something in one round, or in all: kill-receiver, pause-receiver, kill-mix, kill-gateway,
    /// delist-gateway, loss=5%, forge-key, double-submit, replay, tamper, bad-signature or wrong-ring; in
    /// the shuffle also spoil-onion, copy-onion, swap-onion, drop-onion, false-complaint or false-no-go.
    /// May repeat
    faults: Vec<String> = Vec::new();
    "fault" "KIND[@ROUND]", forms::LIST;
    Anycast, "faults", "faults: {}";

    /// Drives the messages and the network's model. On real nodes it never drives keys
    seed: Option<u64> = None;
    "seed" "S", forms::SEED;
    Sampling, "seed", "seed {}";

    /// The round trip from the sender to each receiver, up to 2s
    rtt_ms: f64 = 0.0;
    "rtt" "D", forms::ROUND_TRIP;
    Every, "round trip", "round trip {}";

    /// The sender's uplink, which all receivers share, such as 100Mbit
    bandwidth_bits_per_s: Option<u64> = None;
    "bandwidth" "BITS", forms::BANDWIDTH;
    Every, "bandwidth", "uplink {}";

    /// Start this many rounds a second, whether or not earlier ones have ended; up to 1000
    rate: Option<f64> = None;
    "rate" "R", forms::RATE;
    Every, "rate", "rounds {}";

    /// Rounds that are run first, and recorded apart; up to 10,000
    warmup: usize = 0;
    "warmup" "K", count(|text| values::count(text, 0..=10_000));
    Every, "warm-up", "{} warm-up round{s}";

    /// The sender keeps its links open between rounds, and over Nym has the next ring signed meanwhile
    keep_links: bool = false;
    "keep-links" "", SWITCH.in_words(|is_on| either(*is_on, "kept", "new"));
    Every, "links", "{} links";

    /// With --keep-links, still make and sign each ring within its round
    sign_in_round: bool = false;
    "sign-in-round" "", SWITCH.in_words(|is_on| either(*is_on, "in the round", "ahead if links are kept"));
    Nym, "signing", "signing {}";

    /// Give every node a new Nym client before each round, outside its time
    fresh_clients: bool = false;
    "fresh-clients" "", SWITCH.in_words(|is_on| either(*is_on, "fresh", "kept"));
    Nym, "Nym clients", "{} Nym clients";

    /// The anycast, or a baseline on the same links
    protocol: Protocol = Protocol::Panini;
    "protocol" "PROTOCOL", forms::PROTOCOL;
    Every, "protocol", "{}";

    /// Where the parties are: four-continents, a TOML file, or round trips as CSV. It sets the number of
    /// receivers
    #[serde(flatten)]
    sites: Sites = Sites::default();
    "sites" "NAME|FILE", forms::SITES;
    Every, "sites", "sites “{}”";

    /// Try a failed round again up to this often, and time it until it is delivered; up to 100
    retries: usize = 0;
    "retries" "N", count(|text| values::count(text, 0..=100));
    Every, "retries", "retries: {}";

    /// Each receiver waits a secret, random time of up to this before its key leaves
    hold_ms: f64 = 0.0;
    "hold" "D", forms::HOLD;
    Nym, "hold", "hold {}";

    /// Near receivers wait for the far ones, so that all keys leave together
    align: bool = false;
    "align" "", SWITCH.in_words(|is_on| either(*is_on, "aligned", "not aligned"));
    Nym, "alignment", "{}";

    /// The share of the mixes that tell the global observer all that they know
    corrupt_mixes: f64 = 0.0;
    "corrupt-mixes" "SHARE", forms::SHARE;
    OwnNetwork, "corrupt mixes", "{} corrupt mixes";

    /// In the simulator, other clients of the mixnet; up to 1,000,000
    users: usize = 0;
    "users" "N", count(|text| values::count(text, 0..=1_000_000));
    SimulatedNym, "other users", "{} other user{s}";

    /// The packets that each of those sends in a second, in place of the 55 of Nym's own client
    user_rate: Option<f64> = None;
    "user-rate" "R", forms::USER_RATE;
    SimulatedNym, "user rate", "users' packets at {}";

    /// In the simulator, all parties and the mixnet share so many cores, as on one host. With 0, each
    /// party has two of its own
    shared_cores: usize = 0;
    "shared-cores" "N", count(|text| values::count(text, 0..=1024));
    Simulated, "shared cores", "{} shared core{s}";

    /// In the simulator, how long computing takes: a table from `orchestrator bench --costs`
    #[serde(flatten)]
    costs: CostTable = CostTable::default();
    "costs" "FILE", forms::COSTS;
    Simulated, "costs", "costs “{}”";

    /// Also write trace.json, with every step and packet, for Perfetto
    trace: bool = false;
    "trace" "", SWITCH;
    Sampling, "trace", "trace {}";
}

static DEFAULT: LazyLock<Spec> = LazyLock::new(Spec::default);

/// The settings that a description gives even at their defaults. It gives the others only if set.
const BASIC: [&str; 11] = [
    "receivers",
    "size",
    "actual",
    "rounds",
    "timeout",
    "runtime",
    "channel",
    "network",
    "cover",
    "copies",
    "seed",
];

/// Why a setting could not be set.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    /// No setting has this name.
    #[error("there is no setting `{0}`; the settings are the flags of `orchestrator run`")]
    Unknown(String),
    /// The setting does not take this value.
    #[error("`{value}` is wrong for `{setting}`: {reason}")]
    Invalid {
        /// The setting's name.
        setting: &'static str,
        /// The value, as text.
        value: String,
        /// What it must be.
        reason: ValueError,
    },
}

impl Setting<Spec> {
    /// The setting with this flag or field, with dashes or underscores.
    pub fn named(name: &str) -> Option<&'static Self> {
        SETTINGS
            .iter()
            .find(|setting| setting.name == name.replace('_', "-") || setting.field == name)
    }

    /// The settings that have several values among the experiments on which they have an effect.
    pub fn varied<'a>(specs: impl Iterator<Item = &'a Spec> + Clone) -> Vec<&'static Self> {
        let varies = |setting: &&Self| {
            let mut affected = specs.clone().filter(|spec| setting.applies_to(spec));
            affected
                .next()
                .is_some_and(|first| affected.any(|other| setting.differs(first, other)))
        };
        SETTINGS.iter().filter(varies).collect()
    }

    /// Whether its value is not the default.
    pub fn is_set(&self, spec: &Spec) -> bool {
        self.differs(spec, &DEFAULT)
    }

    /// Whether it has an effect on this experiment, whose network's kind must be known.
    #[doc(hidden)]
    pub fn applies_to(&self, spec: &Spec) -> bool {
        let is_nym = spec.channel == Channel::Nym;
        let is_own = matches!(
            spec.network.kind,
            NetworkKind::Private | NetworkKind::Modelled
        );
        match self.scope {
            Scope::Every | Scope::Sampling => true,
            Scope::Nym => is_nym,
            Scope::OwnNetwork => is_nym && is_own,
            Scope::ExistingNetwork => is_nym && !is_own,
            Scope::Shuffle => spec.channel == Channel::Shuffle,
            Scope::Anycast => spec.protocol == Protocol::Panini,
            Scope::Simulated => spec.runtime == Runtime::Simulated,
            Scope::SimulatedNym => is_nym && spec.runtime == Runtime::Simulated,
        }
    }

    #[doc(hidden)]
    pub fn is_basic(&self) -> bool {
        BASIC.contains(&self.name)
    }

    #[doc(hidden)]
    pub fn reset(&self, spec: &mut Spec) {
        self.copy(spec, &DEFAULT);
    }

    /// The flags that give it this value, each followed by its value if it takes one.
    #[doc(hidden)]
    pub fn arguments(&self, spec: &Spec) -> Vec<String> {
        let (flag, text) = (format!("--{}", self.name), self.text(spec));
        match (self.value_name, self.repeats) {
            ("", _) => Vec::from_iter(self.is_set(spec).then_some(flag)),
            (_, true) => text
                .split(',')
                .flat_map(|item| [flag.clone(), item.into()])
                .collect(),
            _ => vec![flag, text],
        }
    }
}

impl Spec {
    /// Sets a setting as its flag would, as in `spec.set("rtt", "40ms")`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), SpecError> {
        let setting = Setting::named(name).ok_or_else(|| SpecError::Unknown(name.into()))?;
        setting
            .set(self, value)
            .map_err(|reason| SpecError::Invalid {
                setting: setting.name,
                value: value.into(),
                reason,
            })
    }

    /// Whether each round's ring is sent and signed before its time starts. That takes a kept link, and idle
    /// time between rounds. Faults are aimed at a whole round.
    pub fn signs_ahead(&self) -> bool {
        let has_ring = self.protocol == Protocol::Panini && self.channel != Channel::Shuffle;
        let has_idle_time = self.rate.is_none() && self.faults.is_empty();
        has_ring && has_idle_time && self.keep_links && !self.sign_in_round && !self.prepared
    }

    /// Holds each field to the limits of its flag.
    pub fn check(&self) -> Result<(), SpecError> {
        let mut scratch = Self::default();
        SETTINGS
            .iter()
            .try_for_each(|setting| scratch.set(setting.name, &setting.text(self)))
    }

    /// The settings that describe it: those that have an effect, and are basic or set.
    #[doc(hidden)]
    pub fn described(&self) -> impl Iterator<Item = &'static Setting<Spec>> {
        SETTINGS.iter().filter(|setting| {
            setting.applies_to(self) && (setting.is_basic() || setting.is_set(self))
        })
    }

    /// Those of them that are not basic.
    #[doc(hidden)]
    pub fn extras(&self) -> impl Iterator<Item = &'static Setting<Spec>> {
        self.described().filter(|setting| !setting.is_basic())
    }

    /// The arguments of `orchestrator run` that give it.
    pub fn arguments(&self) -> Vec<String> {
        self.described()
            .flat_map(|setting| setting.arguments(self))
            .collect()
    }
}
