//! The flags that set a [`Spec`]. They are made from its settings.

use std::marker::PhantomData;

use clap::{
    Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches,
    builder::{PossibleValue, PossibleValuesParser},
    parser::ValueSource,
};
use panini_results::spec::{SETTINGS, Setting, Spec};

use crate::settings::Checked;

/// Choices that exist for one command, for the library, or for Compose's file. The help of the others leaves them out.
const SPECIAL: [&str; 4] = ["direct", "custom", "none", "compose"];

/// Which settings a command has flags for.
pub trait Selection {
    fn has(setting: &str) -> bool;

    /// What the help shows as their defaults, if it shows any.
    fn defaults() -> Option<Spec> {
        Some(Spec::default())
    }
}

pub struct Every;

impl Selection for Every {
    fn has(_: &str) -> bool {
        true
    }
}

/// The settings that were given, each with its value.
pub struct SpecFlags<S = Every> {
    given: Vec<(&'static str, String)>,
    selection: PhantomData<S>,
}

impl<S> SpecFlags<S> {
    pub fn given(&self) -> Vec<(&'static str, &str)> {
        self.given
            .iter()
            .map(|(name, value)| (*name, value.as_str()))
            .collect()
    }

    pub fn applied_to(&self, mut spec: Spec) -> Checked<Spec> {
        self.given
            .iter()
            .try_for_each(|(name, value)| spec.set(name, value))?;
        Ok(spec)
    }

    pub fn spec(&self) -> Checked<Spec> {
        self.applied_to(Spec::default())
    }
}

fn flag(setting: &'static Setting, defaults: Option<&Spec>) -> Arg {
    let flag = Arg::new(setting.name).long(setting.name).help(setting.help);
    if setting.value_name.is_empty() {
        return flag.action(ArgAction::SetTrue);
    }
    let default = defaults
        .map(|spec| setting.text(spec))
        .filter(|text| !matches!(text.as_str(), "none" | "default"));
    let flag = flag
        .help(
            default
                .iter()
                .fold(setting.help.into(), |help: String, default| {
                    format!("{help} [default: {default}]")
                }),
        )
        .value_name(setting.value_name)
        .action(if setting.repeats {
            ArgAction::Append
        } else {
            ArgAction::Set
        });
    if setting.choices.is_empty() {
        return flag.value_parser(|text: &str| {
            setting
                .set(&mut Spec::default(), text)
                .map(|()| text.to_owned())
        });
    }
    flag.ignore_case(true)
        .value_parser(choices(setting.choices, &SPECIAL))
}

pub fn choices(
    all: &'static [(&'static str, &'static str)],
    hidden: &[&str],
) -> PossibleValuesParser {
    let choice = |(name, help): &(&'static str, &'static str)| {
        let value = PossibleValue::new(name).hide(hidden.contains(name));
        if help.is_empty() {
            value
        } else {
            value.help(help)
        }
    };
    PossibleValuesParser::new(all.iter().map(choice))
}

impl<S: Selection> Args for SpecFlags<S> {
    fn augment_args(command: Command) -> Command {
        let (settings, defaults) = (
            SETTINGS.iter().filter(|setting| S::has(setting.name)),
            S::defaults(),
        );
        command.args(settings.map(|setting| flag(setting, defaults.as_ref())))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<S: Selection> FromArgMatches for SpecFlags<S> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_given = |setting: &&Setting| {
            S::has(setting.name)
                && matches.value_source(setting.name) == Some(ValueSource::CommandLine)
        };
        let value = |setting: &Setting| match setting.value_name {
            "" => "on".into(),
            _ => Vec::from_iter(
                matches
                    .get_many::<String>(setting.name)
                    .into_iter()
                    .flatten()
                    .cloned(),
            )
            .join(","),
        };
        let given = SETTINGS
            .iter()
            .filter(is_given)
            .map(|setting| (setting.name, value(setting)));
        Ok(Self {
            given: given.collect(),
            selection: PhantomData,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
