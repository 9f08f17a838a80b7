//! Exit statuses, and the errors that lead to them.

use std::{fmt::Display, io};

/// How a command ended. Scripts rely on the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It did all that was asked.
    Success = 0,
    /// It ran, but its work failed or a threshold was missed.
    Failed = 1,
    /// An argument or an input file is wrong.
    BadInput = 2,
    /// Something that it needs is missing, such as an engine or a free port.
    CouldNotStart = 3,
    /// A signal stopped it.
    Interrupted = 130,
}

/// An error that ends the command.
#[derive(Debug)]
pub struct Failure {
    /// What the process exits with.
    pub status: Status,
    /// The cause and the fix, in words.
    pub message: String,
}

/// What a command returns.
pub type Outcome<T = Status> = Result<T, Failure>;

impl Failure {
    /// A failure with any status.
    pub fn new(status: Status, message: impl Display) -> Self {
        Self {
            status,
            message: format!("{message:#}"),
        }
    }

    /// A wrong argument or input file.
    pub fn input(message: impl Display) -> Self {
        Self::new(Status::BadInput, message)
    }

    /// The command could not begin its work.
    pub fn start(message: impl Display) -> Self {
        Self::new(Status::CouldNotStart, message)
    }

    /// The work began, and failed.
    pub fn running(message: impl Display) -> Self {
        Self::new(Status::Failed, message)
    }

    /// A signal came before there was anything to save.
    pub fn interrupted() -> Self {
        Self::new(Status::Interrupted, "interrupted")
    }

    /// Prints the error, and returns the status to exit with.
    pub fn report(self) -> Status {
        crate::terminal::note(format!("error: {}", self.message));
        self.status
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::running(error)
    }
}
