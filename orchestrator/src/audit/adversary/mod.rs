//! The adversaries. Each guesses from a [`View`] alone: no type in here leads to the truth. It is
//! told a round's answer only after its guesses have been marked.

mod cheating_sender;
mod confidentiality;
mod fairness;
mod guest;
mod interface;
mod metadata;
mod order;
mod posterior;
mod presence;
mod reaction;
mod view;

pub(crate) use self::interface::{Adversary, Move, Spell, best};
use panini_protocol::testbed::Attack;
use std::time::Duration;

use self::{cheating_sender::CheatingSender, posterior::WithPosterior};
pub(crate) use self::{guest::Guest, view::View};
use super::{names::Name, rules::Rules};
use crate::injection::HoldTimes;

impl Name {
    pub(super) fn enter(self, rules: &Rules) -> Box<dyn Adversary> {
        let receivers = rules.receivers;
        let delayer = |hold: fn(Duration) -> HoldTimes| {
            WithPosterior::new(
                order::Delayer {
                    receivers,
                    delays: rules.delays.clone(),
                    hold,
                    orders: order::Orders::new(receivers),
                },
                rules.observer,
            )
        };
        match self {
            Self::Timing => Box::new(WithPosterior::new(
                order::Watcher {
                    receivers,
                    orders: order::Orders::new(receivers),
                },
                rules.observer,
            )),
            Self::DelayRing => Box::new(delayer(|ring| HoldTimes {
                ring,
                ..HoldTimes::default()
            })),
            Self::DelayUplink => Box::new(delayer(|uplink| HoldTimes {
                uplink,
                ..HoldTimes::default()
            })),
            Self::Metadata => Box::new(metadata::Linker::new(receivers)),
            Self::Reaction => Box::new(reaction::Prober::new(
                receivers,
                rules.spec.spec.size,
                rules.panini.is_some(),
            )),
            Self::Confidentiality => Box::new(confidentiality::Reader {
                receivers,
                corrupt: (0..rules.corrupt)
                    .chain((receivers..).take(rules.spec.spec.dedicated_mixers))
                    .collect(),
                rounds: 0,
            }),
            Self::Fairness => Box::new(fairness::FixedGuesser { receivers }),
            Self::Presence => Box::new(presence::Scheduler::new(receivers)),
            Self::Collusion => Box::new(CheatingSender {
                honest: 2,
                attacks: &[Attack::SwapOnions, Attack::CopyOnion],
            }),
            Self::SplitView => Box::new(CheatingSender {
                honest: receivers,
                attacks: &[Attack::SplitView],
            }),
            Self::CorruptMixers => Box::new(CheatingSender {
                honest: receivers,
                attacks: &[Attack::FollowOnions],
            }),
            Self::InventMixers => Box::new(CheatingSender {
                honest: receivers,
                attacks: &[Attack::InventMixers],
            }),
            Self::SwapOnions => Box::new(CheatingSender {
                honest: receivers,
                attacks: &[Attack::SwapOnions],
            }),
        }
    }
}
