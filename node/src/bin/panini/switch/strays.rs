//! Switches that count down although this home cannot tend them, or did not know of them.

use panini_node::home::{Discovery, Home, Switch};

use crate::{
    failure::{Failure, Outcome},
    terminal::warn,
};

/// Tells what the keepers have listed, and returns a failure for each switch that is beyond this
/// home. `shown` are the switches whose keepers were asked besides.
pub(super) fn report(
    home: &Home,
    discovery: &Discovery,
    shown: &[Switch],
) -> Outcome<Vec<Failure>> {
    for id in &discovery.learnt {
        warn(format_args!(
            "this home did not know that switch {id} is armed, and has learnt that from its keepers"
        ));
    }
    for card in &discovery.silent {
        let mut keepers = shown.iter().flat_map(|switch| &switch.keepers);
        let is_reported = keepers
            .any(|keeper| keeper.card.identity() == card.identity() && keeper.doubt.is_some());
        if !is_reported {
            warn(format_args!(
                "{} did not say whether it keeps other switches of yours; if this home was restored from a backup, run this again once it is back",
                card.name()
            ));
        }
    }
    let damaged = home.switches().damaged()?;
    let untendable = discovery
        .untendable
        .iter()
        .filter(|(_, id)| !damaged.iter().any(|(damaged, _)| damaged == id));
    let untendable = untendable.map(|(keeper, id)| {
        format!(
            "{} says that it keeps a switch {id} of yours, which this home does not know and cannot check in. Check in from the home that armed it. If that is gone, ask its receivers to run `panini erase {id}`, or it fires",
            keeper.name()
        )
    });
    let damaged = damaged.iter().map(|(id, path)| {
        format!(
            "the record of switch {id}, {}, is damaged. If it is kept here, it does not fire, and its owner must arm a new one. If it is with keepers, it is counting down: `panini switch check-in --keeper CARD` gets it back from one of them. `panini erase --local {id}` removes the record",
            path.display()
        )
    });
    Ok(untendable.chain(damaged).map(Failure::failed).collect())
}
