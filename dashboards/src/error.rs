//! Why a report could not be written.

/// Why a report could not be made.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A plot could not be drawn.
    #[error("could not draw the plot \"{title}\": {reason}")]
    Plot {
        /// The plot's title.
        title: String,
        /// What the drawing library said.
        reason: String,
    },
    /// A comparison needs two runs, and got only so many.
    #[error("a comparison needs at least two runs, but got {0}")]
    TooFewRuns(usize),
    /// The writer's own error, so that a caller can tell a closed pipe from a full disk.
    #[error("could not write the table")]
    Write(#[from] std::io::Error),
}
