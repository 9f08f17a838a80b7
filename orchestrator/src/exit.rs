//! Exit statuses, and the errors that lead to them.

use std::fmt::Display;

use crate::terminal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Success = 0,
    /// It ran, but a round failed or a threshold was missed.
    Failed = 1,
    BadInput = 2,
    CouldNotStart = 3,
    Interrupted = 130,
}

/// An error that ends the command. Its message names the cause and the fix.
#[derive(Debug)]
pub struct Failure {
    pub status: Status,
    pub message: String,
}

pub type Outcome = Result<Status, Failure>;

impl Failure {
    pub fn input(message: impl Display) -> Self {
        Self::new(Status::BadInput, message)
    }

    pub fn start(message: impl Display) -> Self {
        Self::new(Status::CouldNotStart, message)
    }

    pub fn running(message: impl Display) -> Self {
        Self::new(Status::Failed, message)
    }

    pub fn interrupted() -> Self {
        Self::new(Status::Interrupted, "interrupted")
    }

    fn new(status: Status, message: impl Display) -> Self {
        Self {
            status,
            message: format!("{message:#}"),
        }
    }

    pub fn report(self) -> Status {
        terminal::note(format!("error: {}", self.message));
        self.status
    }
}
