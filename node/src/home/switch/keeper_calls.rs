//! One question from an owner to all keepers of a switch, and whether enough of them answered.

use std::io;

use futures::future::join_all;
use panini_protocol::{
    AnycastId, Refusal,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest},
};

use super::{
    entrusted::EntrustedSwitch,
    switches::{Switch, Switches, TIMEOUT},
    threshold::has_released,
};
use crate::{
    home::{Card, Result, sending::SenderStore},
    transport::{RequestClient, has_hung_up, reason},
};

impl Switches {
    /// Asks every keeper that may still hold its share, and stores the answers. `request` is given
    /// the keeper's place.
    pub(super) async fn ask(
        &self,
        switch: &EntrustedSwitch,
        request: impl Fn(usize) -> SwitchRequest,
    ) -> Result<Switch> {
        let mut calls = Vec::new();
        for (place, keeper) in switch.live_keepers() {
            let request = request(place);
            calls.push(async move { (place, self.ask_one(switch, place, keeper, request).await) });
        }
        let (mut latest, mut failures) = (switch.clone(), Vec::new());
        for (place, answer) in join_all(calls).await {
            match answer? {
                Ok(standing) => latest.note(place, standing),
                Err(why) => failures.push((place, why)),
            }
        }
        let mut report = self.describe(&latest);
        for (place, why) in failures {
            report.keepers[place].doubt = Some(why);
        }
        report.doubt = doubt(&report);
        Ok(report)
    }

    pub(super) async fn send(
        &self,
        id: AnycastId,
        keeper: &Card,
        kind: SwitchRequest,
    ) -> io::Result<Answer> {
        let client = RequestClient::new(self.home.identity()?, TIMEOUT)?;
        let keeper = keeper.peer().map_err(io::Error::other)?;
        client
            .ask(&keeper, PeerRequest::about(id, RequestKind::Switch(kind)))
            .await
    }

    /// The keeper has acted, so a disk that fails here must not read as if it had not.
    pub(super) fn remember(&self, id: AnycastId, change: impl FnOnce(&mut EntrustedSwitch)) {
        if let Err(error) = self.entrusted.change(id, change) {
            tracing::warn!("cannot note the keeper's answer: {error}");
        }
    }

    /// The keeper's standing, or why it gave none.
    async fn ask_one(
        &self,
        switch: &EntrustedSwitch,
        place: usize,
        keeper: &Card,
        kind: SwitchRequest,
    ) -> Result<std::result::Result<Standing, String>> {
        let id = switch.anycast.0;
        let is_disarming = matches!(kind, SwitchRequest::Disarm(_));
        let is_readdressing = matches!(kind, SwitchRequest::Readdress(..));
        let answer = match self.send(id, keeper, kind).await {
            Ok(Answer::Standing(standing)) => Ok(standing),
            // It has noted the switch as disarmed, in case its share is still on the way.
            Ok(Answer::Refused(Refusal::NoKey)) if is_disarming && switch.only_keeper().is_none() => Ok(Standing::Disarmed),
            Ok(Answer::Refused(Refusal::NoKey)) if is_disarming => {
                // Or resuming its unfinished arming would arm it after all.
                SenderStore::of(&self.home).forget(id)?;
                self.entrusted.remove(id)?;
                Err("it has no such switch, which is now forgotten here too".into())
            }
            Ok(Answer::Refused(Refusal::NoKey)) => Err("it has no such switch: the arming is unfinished, or the keeper has lost it".into()),
            failure if is_readdressing && has_hung_up(&failure) => {
                Err("it hung up, so its `panini` may need upgrading; until then, disarm and arm again with the new cards".into())
            }
            failure @ Ok(_) => Err(reason(&failure)),
            failure => Err(format!(
                "{}. If the keeper has moved, get its new card, which `panini card --address` makes there, and give it with --keeper",
                reason(&failure)
            )),
        };
        if let Ok(standing) = answer {
            self.remember(id, |stored| stored.note(place, standing));
        }
        Ok(answer)
    }
}

/// A line for each keeper that did not answer.
pub(super) fn failures(switch: &Switch) -> Vec<String> {
    let keepers = switch.keepers.iter();
    keepers
        .filter_map(|keeper| {
            Some(format!(
                "the keeper, {}: {}",
                keeper.card.label(),
                keeper.doubt.as_ref()?
            ))
        })
        .collect()
}

/// Why the switch's standing cannot be relied on, if the keepers who did not answer could change it.
fn doubt(switch: &Switch) -> Option<String> {
    let failures = failures(switch);
    let sure = || {
        switch
            .keepers
            .iter()
            .filter(|keeper| keeper.doubt.is_none())
            .map(|keeper| keeper.standing)
    };
    let holding = sure()
        .filter(|standing| matches!(standing, Standing::Armed { .. } | Standing::Disarmed))
        .count();
    let is_settled = !matches!(
        switch.standing,
        Standing::Armed { .. } | Standing::Firing { .. }
    ) || holding >= switch.keepers_needed()
        || sure().filter(has_released).count() >= switch.threshold;
    match (&failures[..], switch.keepers.len()) {
        ([], _) => None,
        _ if is_settled => None,
        ([only], 1) => Some(only.clone()),
        (_, count) => Some(format!(
            "it takes {} of the {count} keepers to hold the switch back, and only {holding} did:\n    {}",
            switch.keepers_needed(),
            failures.join("\n    ")
        )),
    }
}
