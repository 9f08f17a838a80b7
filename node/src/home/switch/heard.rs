//! What an owner believes of one keeper's answer.

use panini_protocol::{
    Refusal,
    owner_key::OwnerKey,
    request::{Answer, Standing, Token},
};

use super::{
    entrusted_switch::EntrustedSwitch,
    keeping::{Claim, Loss},
    passphrase::Proofs,
};

/// One keeper's answer, as far as it is believed.
#[derive(Clone)]
pub(super) struct Heard {
    pub(super) claim: Claim,
    /// It has shown this, and it is the switch's own.
    token: Option<Token>,
    pub(super) is_outdated: bool,
}

impl Heard {
    /// `was_asked` is whether the owner has disarmed the switch, or is doing so with this request.
    pub(super) fn of(
        answer: &Answer,
        switch: &EntrustedSwitch,
        owner: &OwnerKey,
        was_asked: bool,
        is_outdated: bool,
    ) -> Option<Self> {
        let mut shown = None;
        let claim = match answer {
            Answer::Token {
                token,
                voucher,
                was_late,
            } if owner.recognises(token, voucher) => {
                shown = Some(token.clone());
                Claim::Stands(if *was_late {
                    Standing::Stopped
                } else {
                    Standing::Disarmed
                })
            }
            Answer::Token { .. } => Claim::Lost(Loss::EndedUnasked),
            Answer::Standing(Standing::Disarmed | Standing::Stopped) if !was_asked => {
                Claim::Lost(Loss::EndedUnasked)
            }
            Answer::Standing(Standing::Armed { left }) => Claim::Stands(Standing::Armed {
                left: switch
                    .longest_period()
                    .map_or(*left, |period| period.min(*left)),
            }),
            Answer::Standing(standing) => Claim::Stands(*standing),
            // Without a record that it can read, it releases nothing.
            Answer::Refused(Refusal::NoKey | Refusal::Damaged) if was_asked => {
                Claim::Stands(Standing::Disarmed)
            }
            Answer::Refused(Refusal::NoKey) => Claim::Lost(Loss::NoSwitch),
            Answer::Refused(Refusal::Damaged) => Claim::Lost(Loss::Damaged),
            _ => return None,
        };
        Some(Self {
            claim,
            token: shown,
            is_outdated,
        })
    }

    pub(super) fn note_in(
        &self,
        switch: &mut EntrustedSwitch,
        place: usize,
        typed: Option<&Proofs>,
        owner: &OwnerKey,
    ) {
        if let Some(token) = &self.token {
            switch.note_token(token, typed, owner);
        }
        switch.note(place, self.claim, self.is_outdated);
    }
}
