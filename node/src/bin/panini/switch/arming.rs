//! `panini switch arm`.

use std::path::Path;

use panini_node::home::{Card, Home, Keeper};
use serde_json::json;

use super::warn_if_unattended;
use crate::{
    arguments::Arm,
    failure::{Failure, Outcome},
    passphrase, send,
    terminal::{Output, note, span, warn},
};

pub(super) async fn arm(home: &Home, arguments: Arm, output: Output) -> Outcome {
    let Arm {
        to,
        after,
        actual,
        keeper,
        passphrase_file,
        collection,
        patience,
        message_file,
    } = arguments;
    let group = send::group(&to, Some(actual), &collection)?;
    let message = send::message(&message_file)?;
    let is_piped = message_file == Path::new("-");
    let keeper = match keeper {
        Some(_)
            if is_piped
                && passphrase_file
                    .as_ref()
                    .is_none_or(|file| file == Path::new("-")) =>
        {
            return Err(Failure::bad_input(
                "the message takes standard input, so the passphrase needs --passphrase-file",
            ));
        }
        Some(given) => Some(Keeper {
            card: keeper_card(&given)?,
            passphrase: passphrase::read(passphrase_file.as_deref(), true).await?,
        }),
        None => None,
    };
    let has_keeper = keeper.is_some();
    let outbox = send::outbox(home, collection, &patience).await?;
    let id = outbox.arm(&group, actual, message, after, keeper).await?;
    output.result(&id.to_string(), json!({ "id": id.to_string() }))?;
    note(format_args!(
        "armed: it fires unless you run `panini switch check-in` every {}",
        span(after)
    ));
    if !is_piped {
        note(format_args!(
            "now delete {} and every copy of it; this home holds neither the message nor a key to it",
            message_file.display()
        ));
    }
    if !has_keeper {
        warn(
            "this switch has no keeper, so whoever seizes this machine can stop it; --keeper hands the trigger to another",
        );
    }
    warn_if_unattended(home, &home.switches().known()?);
    Ok(())
}

fn keeper_card(given: &Path) -> Outcome<Card> {
    if let Some(line) = given
        .to_str()
        .filter(|text| text.contains("panini-card-") && !given.exists())
    {
        return line
            .parse()
            .map_err(|error| Failure::bad_input(format!("--keeper: {error}")));
    }
    match <[Card; 1]>::try_from(Card::read_receivers(given)?) {
        Ok([card]) => Ok(card),
        Err(_) => Err(Failure::bad_input(format!(
            "{} has several cards; give --keeper a file with one",
            given.display()
        ))),
    }
}
