//! Why a report could not be written.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("could not draw the plot \"{title}\": {reason}")]
    Plot { title: String, reason: String },
    #[error("a comparison needs at least two runs, but got {0}")]
    TooFewRuns(usize),
    /// The writer's own error, so that a caller can tell a closed pipe from a full disk.
    #[error("could not write the table")]
    Write(#[from] std::io::Error),
}
