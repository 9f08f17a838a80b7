//! What is known of each setting, whatever the type of its value.

use super::values::Parsed;

/// The experiments on which a setting has an effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Every one.
    Every,
    /// Every one, but it changes only which rounds are drawn and how many, and not what they measure.
    Sampling,
    /// Those over Nym.
    Nym,
    /// Those on a Nym network that the testbed starts.
    OwnNetwork,
    /// Those on a Nym network that exists already.
    ExistingNetwork,
    /// Those over the shuffle.
    Shuffle,
    /// Those of the anycast, and not of a baseline.
    Anycast,
    /// Those in the simulator.
    Simulated,
    /// Those over Nym in the simulator.
    SimulatedNym,
}

/// One field of an `S`, read and written as text.
#[derive(Debug)]
pub struct Setting<S> {
    /// Its flag without the dashes, such as `keep-links`. A plan may also write `keep_links`.
    pub name: &'static str,
    /// Its field in a result's `config`.
    pub field: &'static str,
    /// What it means.
    pub help: &'static str,
    /// What stands for its value in the help. A switch has nothing.
    #[doc(hidden)]
    pub value_name: &'static str,
    /// The words that it takes, each with its meaning, if it is a choice.
    #[doc(hidden)]
    pub choices: &'static [(&'static str, &'static str)],
    /// Its flag may be given several times, and its text is a list with commas.
    #[doc(hidden)]
    pub repeats: bool,
    #[doc(hidden)]
    pub scope: Scope,
    /// What reports call it.
    #[doc(hidden)]
    pub label: &'static str,
    /// `{}` stands for the value in words, and `{s}` for a plural's ending.
    pub(super) phrase: &'static str,
    pub(super) read: fn(&mut S, &str) -> Parsed<()>,
    pub(super) write: fn(&S) -> String,
    pub(super) words: fn(&S) -> String,
    pub(super) number: fn(&S) -> Option<f64>,
    pub(super) copy: fn(&mut S, &S),
}

impl<S> Setting<S> {
    /// Sets it from text, as its flag does.
    pub fn set(&self, spec: &mut S, text: &str) -> Result<(), super::values::ValueError> {
        (self.read)(spec, text)
    }

    /// Its value as its flag takes it.
    pub fn text(&self, spec: &S) -> String {
        (self.write)(spec)
    }

    /// Its value in words, as in `2 KiB`.
    pub fn words(&self, spec: &S) -> String {
        (self.words)(spec)
    }

    /// Its name and its value in words, as in `8 receivers`.
    #[doc(hidden)]
    pub fn phrase(&self, spec: &S) -> String {
        let words = self.words(spec);
        let ending = if words == "1" { "" } else { "s" };
        self.phrase.replace("{s}", ending).replace("{}", &words)
    }

    /// Its value as a place on a plot's axis, if it has one.
    #[doc(hidden)]
    pub fn number(&self, spec: &S) -> Option<f64> {
        (self.number)(spec)
    }

    #[doc(hidden)]
    pub fn copy(&self, to: &mut S, from: &S) {
        (self.copy)(to, from);
    }

    /// Whether the two have different values for it.
    pub fn differs(&self, one: &S, other: &S) -> bool {
        self.text(one) != self.text(other)
    }
}
