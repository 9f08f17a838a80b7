//! Short names for runs, made of the settings in which they differ.

use super::frame::NAME;
use crate::format::excerpt;
use crate::record::{Config, NetworkKind, RunResult, Setting};

/// A run with the name that a page calls it by.
pub type Named<'a> = (String, &'a RunResult);

/// A run, or as much of one's settings as its config has.
pub trait Described {
    fn described(&self) -> (Vec<Setting>, NetworkKind);
}

impl Described for Config {
    fn described(&self) -> (Vec<Setting>, NetworkKind) {
        (self.settings().into(), self.network_kind)
    }
}

impl Described for RunResult {
    fn described(&self) -> (Vec<Setting>, NetworkKind) {
        (self.settings(), self.config.network_kind)
    }
}

/// Names configurations by the settings that vary among a set of them.
pub struct Labeller {
    varying: Vec<&'static str>,
}

impl Labeller {
    pub fn new<'a, T: Described + ?Sized + 'a>(all: impl IntoIterator<Item = &'a T>) -> Self {
        let mut all = all.into_iter().map(|one| one.described().0);
        let mut varying = Vec::new();
        if let Some(first) = all.next() {
            for settings in all {
                for (ours, theirs) in first.iter().zip(&settings) {
                    if ours != theirs && !varying.contains(&ours.0) {
                        varying.push(ours.0);
                    }
                }
            }
        }
        Self { varying }
    }

    pub fn varies(&self, setting: &str) -> bool {
        self.varying.contains(&setting)
    }

    /// The receivers, the size, and whatever else varies.
    pub fn label(&self, one: &impl Described) -> String {
        phrases(one, |name| {
            matches!(name, "receivers" | "size") || self.varies(name)
        })
    }
}

/// The chosen settings, as a list in words. A modelled network is always called a model.
pub fn phrases(one: &(impl Described + ?Sized), chosen: impl Fn(&str) -> bool) -> String {
    let (settings, network_kind) = one.described();
    let settings = settings.into_iter().filter(|(name, ..)| chosen(name));
    let phrases = settings.map(|(name, value, phrase)| match (name, network_kind) {
        ("network", NetworkKind::Modelled) => {
            format!("modelled network “{}”", excerpt(&value, NAME))
        }
        _ => excerpt(&phrase, NAME).into_owned(),
    });
    phrases.collect::<Vec<_>>().join(", ")
}
