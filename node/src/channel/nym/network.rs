//! Which Nym network to join. To the client, networks differ only in their directory.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};
use url::Url;

/// A Nym network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Network {
    /// Nym's public network.
    Mainnet,
    /// Nym's public test network.
    Sandbox,
    /// The network whose directory is at this URL.
    Directory(Url),
}

impl Network {
    /// `time_limit`, or more where the SDK must look names up: each lookup can take it 10 s.
    #[doc(hidden)]
    pub fn time_to_join(&self, time_limit: Duration) -> Duration {
        match self {
            Self::Mainnet | Self::Sandbox => time_limit.max(Duration::from_secs(50)),
            Self::Directory(_) => time_limit,
        }
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("mainnet") {
            return Ok(Self::Mainnet);
        }
        if text.eq_ignore_ascii_case("sandbox") {
            return Ok(Self::Sandbox);
        }
        let url = Url::parse(text)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or(
                "expected mainnet, sandbox, or a directory's URL such as http://127.0.0.1:8000",
            )?;
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
            return Err("a directory's URL is written into logs and results; remove its user, password and query".into());
        }
        Ok(Self::Directory(url))
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mainnet => f.write_str("mainnet"),
            Self::Sandbox => f.write_str("sandbox"),
            Self::Directory(url) => url.fmt(f),
        }
    }
}
