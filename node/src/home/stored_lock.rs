//! What a keeper or a receiver stores to recognise a switch's disarming, and to prove it to others.

use panini_protocol::request::{Answer, Token, TokenLock};
use serde::{Deserialize, Serialize};

use super::storage::record::Hex;

/// What a keeper or a receiver logs of a switch that comes without a lock.
pub(crate) const WITHOUT_TOKEN: &str = "comes from an earlier release of `panini`, so its disarming cannot be proved, and a keeper that is restored from a backup could still fire it";

/// How many keepers must tell a receiver of a new passphrase.
pub(crate) fn enough_to_relock(keepers: usize, threshold: usize) -> usize {
    threshold.max((keepers + 1).saturating_sub(threshold))
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredLock {
    digest: Hex<32>,
    voucher: Hex<32>,
    /// Present once the switch is disarmed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    token: Option<Hex<32>>,
}

impl From<TokenLock> for StoredLock {
    fn from(lock: TokenLock) -> Self {
        Self {
            digest: Hex(lock.digest),
            voucher: Hex(lock.voucher),
            token: None,
        }
    }
}

impl StoredLock {
    pub(crate) fn lock(&self) -> TokenLock {
        TokenLock {
            digest: self.digest.0,
            voucher: self.voucher.0,
        }
    }

    pub(crate) fn is_opened_by(&self, token: &Token) -> bool {
        token.opens(&self.lock())
    }

    /// Keeps the token if it is the right one, and says whether it is.
    pub(crate) fn accept(&mut self, token: &Token) -> bool {
        let is_right = self.is_opened_by(token);
        if is_right {
            self.token = Some(Hex(*token.0));
        }
        is_right
    }

    pub(crate) fn token(&self) -> Option<Token> {
        self.token.map(|token| Token(token.0.into()))
    }

    /// The answer that proves the disarming, once there has been one.
    pub(crate) fn proof(&self, was_late: bool) -> Option<Answer> {
        Some(Answer::Token {
            token: self.token()?,
            voucher: self.voucher.0,
            was_late,
        })
    }
}
