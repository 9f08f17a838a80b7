//! The faults that `--fault` names.

use std::fmt;

use super::{
    error::{Checked, SettingsError},
    values,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FaultKind {
    KillReceiver,
    PauseReceiver,
    KillMix,
    KillGateway,
    DelistGateway,
    /// A share of the packets on each link of the mixnet.
    Loss(f64),
    ForgeKey,
    DoubleSubmit,
    Replay,
    Tamper,
    BadSignature,
    WrongRing,
    SpoilOnion,
    CopyOnion,
    SwapOnion,
    DropOnion,
    FalseComplaint,
    FalseNoGo,
}

/// All but `loss=SHARE`.
const NAMES: [(&str, FaultKind); 17] = [
    ("kill-receiver", FaultKind::KillReceiver),
    ("pause-receiver", FaultKind::PauseReceiver),
    ("kill-mix", FaultKind::KillMix),
    ("kill-gateway", FaultKind::KillGateway),
    ("delist-gateway", FaultKind::DelistGateway),
    ("forge-key", FaultKind::ForgeKey),
    ("double-submit", FaultKind::DoubleSubmit),
    ("replay", FaultKind::Replay),
    ("tamper", FaultKind::Tamper),
    ("bad-signature", FaultKind::BadSignature),
    ("wrong-ring", FaultKind::WrongRing),
    ("spoil-onion", FaultKind::SpoilOnion),
    ("copy-onion", FaultKind::CopyOnion),
    ("swap-onion", FaultKind::SwapOnion),
    ("drop-onion", FaultKind::DropOnion),
    ("false-complaint", FaultKind::FalseComplaint),
    ("false-no-go", FaultKind::FalseNoGo),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fault {
    pub kind: FaultKind,
    /// From 1. Without one, the fault lasts the whole run.
    pub round: Option<usize>,
}

impl Fault {
    pub fn parse(text: &str) -> Checked<Self> {
        Self::read(text).map_err(|reason| SettingsError::unusable("fault", text, reason))
    }

    fn read(text: &str) -> Result<Self, String> {
        let text = text.to_lowercase();
        let (kind, round) = match text.split_once('@') {
            Some((kind, round)) => (kind.trim(), Some(round)),
            None => (text.trim(), None),
        };
        let round = round.map(values::rounds).transpose();
        let kind = match kind.split_once('=') {
            Some((name, share)) if name.trim() == "loss" => FaultKind::Loss(
                values::share(share).map_err(|error| format!("after loss=, {error}"))?,
            ),
            _ => {
                let known = NAMES.iter().find(|(name, _)| *name == kind);
                known.map(|known| known.1).ok_or_else(|| {
                    let names = NAMES.map(|(name, _)| name).join(", ");
                    format!("it must be loss=SHARE or one of {names}, and may end in @ROUND")
                })?
            }
        };
        Ok(Self {
            kind,
            round: round.map_err(|error| format!("after the @, {error}"))?,
        })
    }

    /// Whether the two cannot hold in one round, and would.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        self.round.zip(other.round).is_none_or(|(a, b)| a == b) && self.kind.excludes(other.kind)
    }
}

impl FaultKind {
    pub(super) fn hits_the_mixnet(self) -> bool {
        self.loses_packets() || matches!(self, Self::KillGateway | Self::DelistGateway)
    }

    /// Whether it loses packets that have working gateways at both ends.
    pub fn loses_packets(self) -> bool {
        matches!(self, Self::KillMix | Self::Loss(_))
    }

    /// Whether the runtime must kill or freeze nodes for it. The clients of a dead gateway are
    /// replaced when it comes back.
    pub fn needs_signals(self) -> bool {
        matches!(
            self,
            Self::KillReceiver | Self::PauseReceiver | Self::KillGateway
        )
    }

    /// Whether it attacks the ring, which of the shuffles only the plain one has.
    pub fn needs_a_ring(self) -> bool {
        matches!(self, Self::ForgeKey | Self::DoubleSubmit | Self::WrongRing)
    }

    pub(super) fn needs_a_turn(self) -> bool {
        matches!(
            self,
            Self::CopyOnion | Self::SwapOnion | Self::DropOnion | Self::FalseComplaint
        )
    }

    /// Whether it is a cheat that the accountable shuffle is to name.
    pub fn is_for_blame(self) -> bool {
        self.needs_a_turn() || matches!(self, Self::SpoilOnion | Self::FalseNoGo)
    }

    pub fn needs_injection(self) -> bool {
        !self.hits_the_mixnet() && !self.needs_signals()
    }

    fn excludes(self, other: Self) -> bool {
        match (self, other) {
            (Self::Loss(a), Self::Loss(b)) => a != b,
            _ if self.is_for_blame() && other.needs_a_ring() => true,
            pair => pair == (Self::KillReceiver, Self::PauseReceiver),
        }
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Rounded, or 7% would print as 7.000000000000001%.
            Self::Loss(share) => write!(f, "loss={}%", (share * 1e11).round() / 1e9),
            _ => NAMES
                .iter()
                .filter(|(_, kind)| kind == self)
                .try_for_each(|(name, _)| f.write_str(name)),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        self.round.map_or(Ok(()), |round| write!(f, "@{round}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_are_read_as_people_type_them_and_print_as_they_can_be_typed() {
        for (typed, printed) in [
            ("tamper", "tamper"),
            (" Kill-Receiver @ 3 ", "kill-receiver@3"),
            ("loss=7%", "loss=7%"),
            ("LOSS = 0.005@2", "loss=0.5%@2"),
        ] {
            let fault = Fault::parse(typed).unwrap();
            assert_eq!(fault.to_string(), printed);
            assert_eq!(Fault::parse(printed), Ok(fault));
        }
        for typed in ["", "loss", "loss=5", "tamper@0", "tamper@", "tamper@1@2"] {
            assert!(Fault::parse(typed).is_err(), "{typed}");
        }
    }
}
