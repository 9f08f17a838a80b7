//! A result of any kind and any release, from its JSON.

use serde::{Deserialize, Serialize, de::IgnoredAny};

use crate::{
    Audit, Run, Sweep,
    compat::upgrade,
    record::{AUDIT_FORMAT, RESULT_FORMAT, SWEEP_FORMAT},
};

/// The contents of a `result.json`, a `sweep.json` or an `audit.json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Stored {
    /// One experiment.
    Run(Box<Run>),
    /// Several.
    Sweep(Box<Sweep>),
    /// The privacy games.
    Audit(Box<Audit>),
}

/// Why some JSON is no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// It is something else, or has been damaged.
    #[error(transparent)]
    Damaged(#[from] serde_json::Error),
    /// A later release wrote it, in this format.
    #[error("it has format {0}, which this release does not know; upgrade it")]
    UnknownFormat(u32),
}

impl Stored {
    /// Reads what any release has written.
    pub fn from_json(json: &str) -> Result<Self, ReadError> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
            runs: Option<IgnoredAny>,
            games: Option<IgnoredAny>,
        }
        let header: Header = serde_json::from_str(json)?;
        Ok(match (header.format, header.runs, header.games) {
            (RESULT_FORMAT, None, None) => {
                let mut run: Box<Run> = serde_json::from_str(json)?;
                upgrade::run(&mut run, &serde_json::from_str(json)?);
                Self::Run(run)
            }
            (SWEEP_FORMAT, Some(_), _) => {
                let mut sweep: Box<Sweep> = serde_json::from_str(json)?;
                upgrade::sweep(&mut sweep, &serde_json::from_str(json)?);
                Self::Sweep(sweep)
            }
            (AUDIT_FORMAT, None, Some(_)) => {
                let mut audit: Box<Audit> = serde_json::from_str(json)?;
                upgrade::audit(&mut audit);
                Self::Audit(audit)
            }
            (format, ..) => return Err(ReadError::UnknownFormat(format)),
        })
    }
}
