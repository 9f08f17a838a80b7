//! The limit on guessing a switch's passphrase from its owner's machine.

use std::time::Duration;

use panini_protocol::Refusal;
use serde::{Deserialize, Serialize};

use super::storage::record::Moment;

/// After this many wrong passphrases in a row, each try waits for a pause.
const FREE_GUESSES: u32 = 5;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Guesses {
    wrong_guesses: u32,
    last_guess: Moment,
}

impl Guesses {
    /// Counts a guess, and says whether it is taken.
    pub(crate) fn judge(&mut self, is_right: bool, pause: Duration) -> Result<(), Refusal> {
        if self.wrong_guesses >= FREE_GUESSES && self.last_guess.is_within_the_last(pause) {
            return Err(Refusal::TooManyGuesses);
        }
        if !is_right {
            (self.wrong_guesses, self.last_guess) =
                (self.wrong_guesses.saturating_add(1), Moment::now());
            return Err(Refusal::WrongPassphrase);
        }
        self.wrong_guesses = 0;
        Ok(())
    }
}
