//! The exit status of each error.

use std::{fmt::Display, io};

use panini_cli::exit::{self, Status};
use panini_node::home::{Error, ErrorKind};

pub type Outcome<T = ()> = Result<T, Failure>;

/// The failure that both programs share, in a type that a home's errors can turn into.
pub struct Failure(pub exit::Failure);

impl Failure {
    pub fn failed(text: impl Display) -> Self {
        Self(exit::Failure::running(text))
    }

    pub fn bad_input(text: impl Display) -> Self {
        Self(exit::Failure::input(text))
    }

    pub fn could_not_start(text: impl Display) -> Self {
        Self(exit::Failure::start(text))
    }

    /// A home's error from a step that sets a command up.
    pub fn at_start(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Input => Self::bad_input(error),
            _ => Self::could_not_start(error),
        }
    }

    pub fn interrupted(text: impl Display) -> Self {
        Self(exit::Failure::new(Status::Interrupted, text))
    }

    /// The same failure, with `context` before its text.
    pub fn after(self, context: impl Display) -> Self {
        Self(exit::Failure::new(
            self.0.status,
            format!("{context}{}", self.0.message),
        ))
    }

    /// One failure for several steps that were all tried: the first one's status, and every text.
    pub fn join(failures: Vec<Self>) -> Outcome {
        let joined = failures.into_iter().reduce(|mut first, next| {
            first.0.message += &format!("\nerror: {}", next.0.message);
            first
        });
        joined.map_or(Ok(()), Err)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Input => Self::bad_input(error),
            _ => Self::failed(error),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::failed(error)
    }
}
