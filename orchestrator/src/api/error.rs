//! The library's error.

use std::fmt;

use panini_results::Stored;

use crate::{exit::Failure, settings::SettingsError};

/// Why an experiment could not be run or saved. Its text names the cause and the fix.
#[derive(Debug)]
pub struct Error {
    failure: Failure,
    settings: Option<Box<SettingsError>>,
    unsaved: Option<Stored>,
}

impl Error {
    /// What is wrong with the settings, if they are the cause.
    pub fn settings(&self) -> Option<&SettingsError> {
        self.settings.as_deref()
    }

    /// What was measured, if only the saving failed.
    pub fn unsaved(&self) -> Option<&Stored> {
        self.unsaved.as_ref()
    }

    pub(super) fn after(failure: Failure, measured: Stored) -> Self {
        Self {
            unsaved: Some(measured),
            ..failure.into()
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.failure.message)
    }
}

impl std::error::Error for Error {}

#[doc(hidden)]
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self {
            failure,
            settings: None,
            unsaved: None,
        }
    }
}

impl From<SettingsError> for Error {
    fn from(error: SettingsError) -> Self {
        Self {
            settings: Some(Box::new(error.clone())),
            ..Failure::from(error).into()
        }
    }
}

#[doc(hidden)]
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        error.failure
    }
}
