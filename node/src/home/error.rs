//! What a home's operations fail with.

use std::io;

use crate::SendError;

/// What a home's operations return.
pub type Result<T> = std::result::Result<T, Error>;

/// Its text names the cause and the fix, and is safe to print.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

/// Whose fault an error is, which says whether trying again can help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request itself is wrong, and nothing was done.
    Input,
    /// Another machine did not answer, or refused.
    Peer,
    /// This machine's disk or network failed.
    Local,
}

impl Error {
    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(text: impl ToString) -> Self {
        Self::of(ErrorKind::Input, text)
    }

    pub(crate) fn peer(text: impl ToString) -> Self {
        Self::of(ErrorKind::Peer, text)
    }

    fn of(kind: ErrorKind, text: impl ToString) -> Self {
        let text = text.to_string();
        Self { kind, text }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::of(ErrorKind::Local, error)
    }
}

impl From<SendError> for Error {
    fn from(error: SendError) -> Self {
        match error {
            SendError::Order(_) | SendError::NoChannel => Self::input(error),
            SendError::Busy | SendError::Stopped => Self::of(ErrorKind::Local, error),
        }
    }
}
