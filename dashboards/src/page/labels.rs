//! Short names for runs, made of the settings in which they differ.

use super::frame::NAME;
pub use crate::compare::Named;
use crate::format::excerpt;
use crate::record::NetworkKind;
use crate::spec::{SETTINGS, Scope, Setting, Spec};

/// Names experiments by the settings that vary among a set of them.
pub struct Labeller {
    varying: Vec<&'static Setting>,
}

impl Labeller {
    /// For the cells of a sweep, which differ in their seeds or rounds only on purpose.
    pub fn of_cells<'a>(all: impl Iterator<Item = &'a Spec> + Clone) -> Self {
        Self {
            varying: Setting::varied(all),
        }
    }

    pub fn new<'a>(all: impl Iterator<Item = &'a Spec> + Clone) -> Self {
        let mut labeller = Self::of_cells(all);
        labeller
            .varying
            .retain(|setting| setting.scope != Scope::Sampling);
        labeller
    }

    pub fn varies(&self, label: &str) -> bool {
        self.varying.iter().any(|setting| setting.label == label)
    }

    /// The receivers, the size, and whatever else varies.
    pub fn label(&self, spec: &Spec) -> String {
        phrases(spec, |label| {
            matches!(label, "receivers" | "size") || self.varies(label)
        })
    }
}

/// The chosen settings that have an effect, as a list in words. A modelled network is always called
/// a model.
pub fn phrases(spec: &Spec, is_chosen: impl Fn(&str) -> bool) -> String {
    let settings = SETTINGS
        .iter()
        .filter(|setting| setting.applies_to(spec) && is_chosen(setting.label));
    let phrases = settings.map(|setting| match (setting.name, spec.network.kind) {
        ("network", NetworkKind::Modelled) => {
            format!("modelled network “{}”", excerpt(&spec.network.name, NAME))
        }
        _ => excerpt(&setting.phrase(spec), NAME).into_owned(),
    });
    phrases.collect::<Vec<_>>().join(", ")
}

/// The settings that describe it, each with its value in words.
pub fn described(spec: &Spec) -> Vec<(&'static str, String)> {
    spec.described()
        .map(|setting| (setting.label, setting.words(spec)))
        .collect()
}
