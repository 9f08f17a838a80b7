//! `panini check-evidence`.

use std::path::Path;

use panini_node::home::Card;
use panini_protocol::{
    evidence::{self, InvalidEvidence},
    limits::MAX_EVIDENCE,
};
use serde_json::json;

use crate::{
    failure::{Failure, Outcome},
    terminal::Output,
};

pub fn check(file: &Path, cards: Option<&Path>, output: Output) -> Outcome {
    let (name, cards) = (
        file.display(),
        cards.map(Card::read_file).transpose()?.unwrap_or_default(),
    );
    let bytes = panini_cli::text::read_up_to(file, MAX_EVIDENCE as u64)
        .map_err(|error| Failure::bad_input(format!("cannot read {name}: {error}")))?;
    let conviction =
        evidence::check(&bytes.unwrap_or_default()).map_err(|invalid| match invalid {
            InvalidEvidence::Unproven => Failure::failed(format!("{name}: {invalid}")),
            _ => Failure::bad_input(format!("{name}: {invalid}")),
        })?;
    let (key, culprit) = (
        conviction.culprit.to_string(),
        cards
            .iter()
            .find(|card| card.identity() == conviction.culprit),
    );
    let who = match (culprit, conviction.is_mixer) {
        (Some(card), true) => format!("The mixer {}", card.name()),
        (Some(card), false) => card.name().into(),
        (None, true) => "A mixer".into(),
        (None, false) => "A receiver".into(),
    };
    let text = format!(
        "{who}, whose key is {key}, {}. Its own signatures prove that.",
        conviction.offence
    );
    let json = json!({
           "culprit": key,
           "name": culprit.map(Card::name),
           "role": if conviction.is_mixer { "mixer" } else { "receiver" },
           "offence": conviction.offence.name(),
           // The culprit has signed that it took part in a round of this key, and the key itself nothing.
    "sender": conviction.sender.to_string(),
    "sender_is_proved": false,
           "id": conviction.anycast.to_string(),
       });
    Ok(output.result(&text, json)?)
}
