//! Errors, each with its exit status.

use std::{fmt::Display, io};

use panini_node::home::{Error, ErrorKind};

pub type Outcome<T = ()> = Result<T, Failure>;

pub struct Failure {
    pub status: u8,
    pub text: String,
}

impl Failure {
    pub fn failed(text: impl Display) -> Self {
        Self::with_status(1, text)
    }

    pub fn bad_input(text: impl Display) -> Self {
        Self::with_status(2, text)
    }

    pub fn could_not_start(text: impl Display) -> Self {
        Self::with_status(3, text)
    }

    pub fn interrupted(text: impl Display) -> Self {
        Self::with_status(130, text)
    }

    /// One failure for several steps that were all tried: the first one's status, and every text.
    pub fn join(failures: Vec<Self>) -> Outcome {
        let joined = failures.into_iter().reduce(|first, next| Self {
            text: format!("{}\nerror: {}", first.text, next.text),
            ..first
        });
        joined.map_or(Ok(()), Err)
    }

    fn with_status(status: u8, text: impl Display) -> Self {
        let text = text.to_string();
        Self { status, text }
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
