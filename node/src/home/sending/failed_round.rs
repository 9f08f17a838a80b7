//! What to tell the user of a round that gave no keys, and where its evidence is kept.

use std::{io, path::PathBuf};

use panini_protocol::{Abort, AnycastId, evidence, limits::MAX_SHUFFLE_RECEIVERS};

use super::outbox::Outbox;
use crate::{
    Carrier,
    home::{Card, Error, storage::disk},
    system::blocking,
};

impl Outbox {
    pub(super) async fn explain(
        &self,
        id: AnycastId,
        group: &[Card],
        carrier: Carrier,
        abort: Abort,
    ) -> Error {
        let mut lines: Vec<String> = abort
            .receivers()
            .iter()
            .map(|receiver| format!("\n    {}", group[*receiver].label()))
            .collect();
        if let Abort::Cheated {
            receivers,
            evidence,
        } = &abort
        {
            for ((line, receiver), evidence) in lines.iter_mut().zip(receivers).zip(evidence) {
                line.extend(
                    evidence::check(evidence)
                        .map(|conviction| format!(": it {}", conviction.offence)),
                );
                *line += &match self
                    .keep_evidence(id, &group[*receiver], evidence.clone())
                    .await
                {
                    Ok(path) => format!("\n    the evidence is in {}", path.display()),
                    Err(error) => format!("\n    the evidence could not be saved: {error}"),
                };
            }
        }
        let advice = advice(&abort, carrier, group.len());
        Error::peer(format!(
            "nothing was sent, because {abort}{advice}{}",
            lines.concat()
        ))
    }

    async fn keep_evidence(
        &self,
        id: AnycastId,
        culprit: &Card,
        evidence: Vec<u8>,
    ) -> io::Result<PathBuf> {
        let folder = self.home.folder.join("evidence");
        let path = folder.join(format!(
            "{id}-{}.evidence",
            &culprit.identity().to_string()[..12]
        ));
        blocking(move || {
            disk::make_folder(&folder)?;
            disk::write(&path, &evidence).map(|()| path)
        })
        .await
    }
}

fn advice(abort: &Abort, carrier: Carrier, receivers: usize) -> &'static str {
    match (carrier, abort) {
        (Carrier::NYM, Abort::KeysMissing { .. }) => {
            "; Nym lost the others, or a gateway has just failed. Listeners replace theirs by themselves, so try again in a minute"
        }
        (Carrier::NYM, Abort::LinkLost { .. }) => {
            "; a listener hangs up while it is between gateways, so try again in a minute. If it lasts, see that it listens with your --network"
        }
        (_, Abort::Cheated { .. }) => {
            ". To send without it, delete its card from your --to file, and run the same command again. Anyone can verify the evidence with `panini check-evidence FILE`"
        }
        (_, Abort::Outdated { .. }) => "; have its owner upgrade `panini`, or leave its card out",
        (Carrier::Shuffle, Abort::LinkLost { .. }) if receivers > MAX_SHUFFLE_RECEIVERS => {
            "; an earlier release of `panini` hangs up on a group of over 64, so it may need upgrading"
        }
        (Carrier::Shuffle, Abort::Silent { .. }) => {
            ". That proves no cheating. Try again before you leave anyone out, since whoever controls the network can silence honest receivers to shrink the group"
        }
        _ => "",
    }
}
