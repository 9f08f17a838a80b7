//! The kinds of value that settings have: how each is read, written and put into words.

use super::{
    choices::{Channel, CostTable, Network, Protocol, Runtime, Sites},
    values::{self, Parsed},
};
use crate::format;

pub(super) struct Form<T> {
    pub read: fn(&str) -> Parsed<T>,
    /// `read` gives the same value back.
    pub write: fn(&T) -> String,
    /// For people, where that is not what `write` gives.
    pub words: Option<fn(&T) -> String>,
    pub number: fn(&T) -> Option<f64>,
    pub choices: &'static [(&'static str, &'static str)],
    pub repeats: bool,
}

const fn form<T>(read: fn(&str) -> Parsed<T>, write: fn(&T) -> String) -> Form<T> {
    Form {
        read,
        write,
        words: None,
        number: |_| None,
        choices: &[],
        repeats: false,
    }
}

impl<T> Form<T> {
    pub(super) const fn in_words(self, words: fn(&T) -> String) -> Self {
        Self {
            words: Some(words),
            ..self
        }
    }

    const fn on_axis(self, number: fn(&T) -> Option<f64>) -> Self {
        Self { number, ..self }
    }

    const fn among(self, choices: &'static [(&'static str, &'static str)]) -> Self {
        Self { choices, ..self }
    }
}

pub(super) const fn count(read: fn(&str) -> Parsed<usize>) -> Form<usize> {
    form(read, usize::to_string)
        .in_words(|number| format::count(*number))
        .on_axis(|number| Some(*number as f64))
}

pub(super) fn either(is_first: bool, first: &str, second: &str) -> String {
    if is_first { first } else { second }.into()
}

fn or<T>(value: &Option<T>, unset: &str, write: impl FnOnce(&T) -> String) -> String {
    value.as_ref().map_or(unset.into(), write)
}

fn name(text: &str, choices: &[(&str, &str)]) -> Parsed<String> {
    values::choice(text, choices.iter().map(|choice| choice.0)).map(String::from)
}

/// Three digits are enough, unless they would make two values read the same.
fn exact_millis(ms: f64) -> String {
    let digits = ms.to_string().replace('.', "");
    match digits.trim_matches('0').len() {
        0..=3 => format::millis(ms),
        _ => format!("{ms} ms"),
    }
}

pub(super) const SIZE: Form<usize> =
    count(values::message_size).in_words(|size| format::bytes(*size));

pub(super) const SWITCH: Form<bool> = form(values::switch, |is_on| either(*is_on, "on", "off"));

pub(super) const TEXT: Form<Option<String>> = form(
    |text| values::optional(text, "none", |text| Ok(text.into())),
    |text| or(text, "none", String::clone),
);

pub(super) const LIST: Form<Vec<String>> = Form {
    repeats: true,
    ..form(
        |text| {
            let items = |text: &str| Ok(text.split(',').map(|item| item.trim().into()).collect());
            Ok(values::optional(text, "none", items)?.unwrap_or_default())
        },
        |items: &Vec<String>| either(items.is_empty(), "none", &items.join(",")),
    )
    .in_words(|items| either(items.is_empty(), "none", &items.join(" ")))
};

pub(super) const TIMEOUT: Form<u64> = form(
    |text| Ok(values::timeout(text)?.as_millis() as u64),
    |ms| match ms % 1000 {
        0 => format!("{}s", ms / 1000),
        _ => format!("{ms}ms"),
    },
)
.in_words(|ms| exact_millis(*ms as f64))
.on_axis(|ms| Some(*ms as f64));

pub(super) const ROUND_TRIP: Form<f64> = form(values::rtt_ms, |ms| format!("{ms}ms"))
    .in_words(|ms| exact_millis(*ms))
    .on_axis(|ms| Some(*ms));

pub(super) const MIX_DELAY: Form<Option<f64>> = form(
    |text| {
        values::optional(text, "default", |text| {
            values::delay_ms(text, values::MAX_DELAY)
        })
    },
    |ms| or(ms, "default", |ms| format!("{ms}ms")),
)
.in_words(|ms| or(ms, "the network's", |ms| exact_millis(*ms)))
.on_axis(|ms| *ms);

pub(super) const BANDWIDTH: Form<Option<u64>> = form(values::bandwidth, |bits| {
    or(bits, "unlimited", |bits| {
        format!("{}Mbit", *bits as f64 / 1e6)
    })
})
.in_words(|bits| {
    or(bits, "unlimited", |bits| {
        format!("{} Mbit/s", *bits as f64 / 1e6)
    })
})
.on_axis(|bits| bits.map(|bits| bits as f64));

pub(super) const RATE: Form<Option<f64>> =
    form(values::rate, |rate| or(rate, "off", f64::to_string))
        .in_words(|rate| or(rate, "one at a time", |rate| format!("{rate} a second")))
        .on_axis(|rate| *rate);

pub(super) const SEED: Form<Option<u64>> = form(
    |text| values::optional(text, "random", values::seed),
    |seed| or(seed, "random", u64::to_string),
);

const COVER_CHOICES: &[(&str, &str)] = &[
    (
        "auto",
        "On where the host has the cores for it, and on a public network",
    ),
    ("on", ""),
    ("off", ""),
];

pub(super) const COVER: Form<Option<bool>> = form(
    |text| values::optional(&name(text, COVER_CHOICES)?, "auto", values::switch),
    |cover| or(cover, "auto", SWITCH.write),
)
.among(COVER_CHOICES);

pub(super) const CHANNEL: Form<Channel> = form(
    |text| name(text, Channel::CHOICES).map(Channel::from),
    Channel::to_string,
)
.among(Channel::CHOICES);

pub(super) const RUNTIME: Form<Runtime> = form(
    |text| name(text, Runtime::CHOICES).map(Runtime::from),
    Runtime::to_string,
)
.among(Runtime::CHOICES);

pub(super) const NETWORK: Form<Network> = form(
    |text| Ok(Network::from(text.trim())),
    |network| network.source().into(),
)
.in_words(|network| network.name.clone());

pub(super) const PROTOCOL: Form<Protocol> = form(
    |text| name(text, Protocol::CHOICES).map(Protocol::from),
    Protocol::to_string,
)
.among(Protocol::CHOICES);

pub(super) const SITES: Form<Sites> = form(
    |text| Ok(values::optional(text, "none", |text| Ok(text.into()))?.unwrap_or_default()),
    |sites: &Sites| or(&sites.name, "none", String::clone),
);

pub(super) const COSTS: Form<CostTable> = form(
    |text| Ok(values::optional(text, "default", |text| Ok(text.into()))?.unwrap_or_default()),
    |costs: &CostTable| or(&costs.name, "default", String::clone),
);

pub(super) const HOLD: Form<f64> = form(
    |text| values::delay_ms(text, values::MAX_HOLD),
    |ms| format!("{ms}ms"),
)
.in_words(|ms| exact_millis(*ms))
.on_axis(|ms| Some(*ms));

pub(super) const USER_RATE: Form<Option<f64>> = form(values::packet_rate, |rate| {
    or(rate, "default", f64::to_string)
})
.in_words(|rate| or(rate, "Nym's own rate", |rate| format!("{rate} a second")))
.on_axis(|rate| *rate);

// Rounded, or 7% would print as 7.000000000000001%.
pub(super) const SHARE: Form<f64> = form(values::share, |share| {
    format!("{}%", (share * 1e11).round() / 1e9)
})
.on_axis(|share| Some(*share));
