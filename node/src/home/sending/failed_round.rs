//! What to tell the user of a round that gave no keys, and where its evidence is kept.

use std::{io, path::PathBuf};

use panini_protocol::{Abort, AnycastId, Refusal, evidence, limits::MAX_SHUFFLE_RECEIVERS};

use super::{outbox::Outbox, parties::Parties};
use crate::{
    Carrier,
    home::{Card, Error, storage::disk},
    system::blocking,
};

impl Outbox {
    pub(super) async fn explain(
        &self,
        id: AnycastId,
        parties: &Parties,
        carrier: Carrier,
        abort: Abort,
    ) -> Error {
        let mut lines: Vec<String> = abort
            .receivers()
            .iter()
            .map(|receiver| format!("\n    {}", parties.label(*receiver)))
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
                    .keep_evidence(id, parties.card(*receiver), evidence.clone())
                    .await
                {
                    Ok(path) => format!("\n    the evidence is in {}", path.display()),
                    Err(error) => format!("\n    the evidence could not be saved: {error}"),
                };
            }
        }
        let is_mixer = |place: &usize| parties.is_mixer(*place);
        let (what, advice) = match abort.receivers() {
            named @ [_, ..] if named.iter().all(is_mixer) => of_mixers(&abort),
            _ => (abort.to_string(), advice(&abort, carrier, parties)),
        };
        Error::peer(format!(
            "nothing was sent, because {what}{advice}{}",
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

/// What happened and what to do, where only dedicated mixers are named.
fn of_mixers(abort: &Abort) -> (String, &'static str) {
    match abort {
        Abort::Cheated { .. } => (
            "a mixer cheated in the shuffle".into(),
            ". To send without it, leave its card out of --mixed-by, and run the same command again. Anyone can verify the evidence with `panini check-evidence FILE`",
        ),
        Abort::Silent { .. } => (
            "the timeout passed before every mixer answered".into(),
            ". That proves no cheating. Try again before you leave a mixer out, since whoever controls the network can silence the honest ones",
        ),
        Abort::LinkLost { reason, .. } => (
            format!("the link to a mixer failed: {reason}"),
            "; a mixer must run `panini listen` and trust you. An earlier release hangs up when it is asked to mix, so it may need upgrading",
        ),
        Abort::BadMessage { rejection, .. } => (
            format!("a mixer's message was refused: {rejection}"),
            "; run the same command again, and leave that mixer out if it lasts",
        ),
        Abort::Refused { refusal, .. } => (
            format!("a mixer refused: {refusal}"),
            match refusal {
                Refusal::NotAllowed => {
                    "; an earlier release of `panini` cannot mix, so it may need upgrading"
                }
                Refusal::NoKey => {
                    "; it may have been restored from a backup. The same command begins a new round"
                }
                _ => "",
            },
        ),
        _ => (abort.to_string(), ""),
    }
}

fn advice(abort: &Abort, carrier: Carrier, parties: &Parties) -> &'static str {
    let receivers = parties.receivers.len();
    match (carrier, abort) {
        (
            _,
            Abort::LinkLost { .. }
            | Abort::Refused {
                refusal: Refusal::NotAllowed,
                ..
            },
        ) if !parties.mixers.is_empty() => {
            "; an earlier release of `panini` takes no part in a round with --mixed-by, so it may need upgrading"
        }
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
