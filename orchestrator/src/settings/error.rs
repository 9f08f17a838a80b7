//! Why settings are refused. Each error names the cause and the fix.

use panini_results::spec::{SpecError, values::MAX_TIMEOUT};

use crate::exit::Failure;

/// Why an experiment cannot be run as it is described.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// A value is past its limits, or a setting does not exist.
    #[error(transparent)]
    Value(#[from] SpecError),
    /// A value names something that does not exist, or cannot be used.
    #[error("invalid value '{value}' for '--{setting}': {reason}")]
    Unusable {
        /// The setting's name.
        setting: &'static str,
        /// Its value.
        value: String,
        /// What is wrong with it, and the fix.
        reason: String,
    },
    /// There are more actual receivers than possible ones.
    #[error("--actual {0} is more than --receivers {1}; it must be from 1 to {1}")]
    TooManyActual(usize, usize),
    /// So many receivers are too many for the shuffle with this setting, which has this limit.
    #[error("--receivers {0} is too many for --{1}; its limit is {2}")]
    GroupTooLarge(usize, &'static str, usize),
    /// The first setting cannot be used with the second.
    #[error("--{0} cannot be used with --{1}, since {2}; leave one of them out")]
    Exclusive(&'static str, &'static str, &'static str),
    /// This setting does its work between rounds, which a rate leaves no time for.
    #[error(
        "--{0} works between one round and the next, and with --rate rounds overlap; leave one of them out"
    )]
    RoundsOverlap(&'static str),
    /// A round would take over so many seconds, which is more than the timeout.
    #[error("with this distance and bandwidth no round could end in time; {}", more_time(*.0))]
    TooSlow(u64),
    /// This fault cannot be had with the other settings.
    #[error("--fault {0} {1}")]
    Fault(String, String),
    /// This setting would have no effect on any of the experiments.
    #[error("--{0} is for {1}")]
    NoEffect(&'static str, &'static str),
    /// This setting makes no sense for the command or the other settings, for the reason given.
    #[error("--{0} {1}")]
    Refused(&'static str, String),
    /// A plan or a profile cannot be read, or has a mistake.
    #[error("{name}{}: {problem}", .line.map(|line| format!(":{line}")).unwrap_or_default())]
    File {
        /// The file's name.
        name: String,
        /// The line of the mistake, from 1.
        line: Option<usize>,
        /// What is wrong, and the fix.
        problem: String,
    },
}

pub type Checked<T> = Result<T, SettingsError>;

fn more_time(seconds: u64) -> String {
    match seconds < MAX_TIMEOUT.as_secs() {
        true => format!("give a --timeout of over {seconds} s, or a shorter distance or message"),
        false => format!(
            "it would take over {seconds} s, and no timeout is that long. Raise --bandwidth, or lower --size or --receivers"
        ),
    }
}

impl SettingsError {
    /// The name of the setting that is at fault, where there is one.
    pub fn setting(&self) -> Option<&'static str> {
        match *self {
            Self::Value(SpecError::Invalid { setting, .. })
            | Self::Unusable { setting, .. }
            | Self::GroupTooLarge(_, setting, _)
            | Self::Exclusive(setting, ..)
            | Self::RoundsOverlap(setting)
            | Self::NoEffect(setting, _)
            | Self::Refused(setting, _) => Some(setting),
            Self::TooManyActual(..) => Some("actual"),
            Self::TooSlow(_) => Some("timeout"),
            Self::Fault(..) => Some("fault"),
            Self::Value(_) | Self::File { .. } => None,
        }
    }

    pub(crate) fn unusable(setting: &'static str, value: &str, reason: impl ToString) -> Self {
        Self::Unusable {
            setting,
            value: value.chars().take(200).collect(),
            reason: reason.to_string(),
        }
    }

    pub(crate) fn file(name: impl ToString, line: Option<usize>, problem: impl ToString) -> Self {
        Self::File {
            name: name.to_string(),
            line,
            problem: problem.to_string(),
        }
    }
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Self {
        Self::input(error)
    }
}
