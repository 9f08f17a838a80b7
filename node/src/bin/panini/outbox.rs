//! What the commands that send have in common.

use std::{path::Path, sync::Arc};

use panini_node::{
    home::{Card, Home, Outbox, Progress, SendSettings},
    tor,
};
use panini_protocol::{Carrier, limits::MAX_MIXERS};
use serde_json::json;

use crate::{
    arguments::{Collection, Gateways, Timeouts},
    failure::{Failure, Outcome},
    inputs, mixnet,
    terminal::{Meter, Output, bytes, names, note, warn},
};

/// Reads the possible receivers, and says what is wrong with the order before any network is joined.
pub fn group(file: &Path, actual: Option<usize>, collection: &Collection) -> Outcome<Vec<Card>> {
    let group = inputs::cards(file)?;
    Card::warn_of_namesakes(&group);
    let (file, count) = (file.display(), group.len());
    if collection.open_group && count > MAX_MIXERS {
        return Err(Failure::bad_input(format!(
            "{file} has {count} cards, and an open group has up to {MAX_MIXERS}; name fewer, or leave --open-group out"
        )));
    }
    match actual {
        Some(actual) if !(1..=count).contains(&actual) => {
            return Err(Failure::bad_input(format!(
                "--actual is {actual}, and {file} has {count} cards; ask for 1 to {count}"
            )));
        }
        Some(actual) if actual == count => {
            warn("every possible receiver gets the message, so this hides nothing about who has it")
        }
        _ => {}
    }
    Ok(group)
}

/// The settings that the flags ask for. With an `output`, the result is printed the moment it is
/// certain, which is before the home forgets the draw. `peers` are those known to take part.
pub async fn settings(
    collection: Collection,
    timeouts: &Timeouts,
    peers: &[Card],
    output: Option<Output>,
) -> Outcome<SendSettings> {
    let mut settings = SendSettings::default();
    settings.mixed_by = inputs::listeners("--mixed-by", &collection.mixed_by)?;
    Card::warn_of_namesakes(&settings.mixed_by);
    match &settings.mixed_by[..] {
        [] => {}
        [only] => note(format_args!(
            "{} mixes in place of the receivers, so the pick stays secret only if this one mixer is honest",
            only.name()
        )),
        several => note(format_args!(
            "{} mix in place of the receivers, so the pick stays secret only if one of them is honest",
            names(several)
        )),
    }
    if peers
        .iter()
        .chain(&settings.mixed_by)
        .filter_map(Card::address)
        .any(tor::is_through_tor)
    {
        tor::check_socks().await.map_err(Failure::could_not_start)?;
        settings.timeout = tor::TIMEOUT;
    }
    settings.timeout = timeouts.timeout.unwrap_or(settings.timeout);
    (settings.retry_for, settings.wait) = (timeouts.retry_for, timeouts.wait);
    settings.shuffle.is_open = collection.open_group;
    settings.shuffle.mixers = collection
        .mixers
        .map_or(settings.shuffle.mixers, usize::from);
    settings.key_timing.hold = collection.hold.unwrap_or_default();
    settings.key_timing.align = collection.align;
    if settings.key_timing.hold > settings.timeout / 2 {
        return Err(Failure::bad_input(
            "--hold may be up to half of --timeout; lower it, or raise that",
        ));
    }
    settings.channel = match (collection.channel, collection.network) {
        (None | Some(Carrier::Shuffle), None) => None,
        (Some(Carrier::Shuffle), Some(_)) => {
            return Err(Failure::bad_input(
                "the shuffle uses no Nym network; drop --network, or use --channel nym",
            ));
        }
        (Some(Carrier::NYM), None) => {
            return Err(Failure::bad_input(
                "--channel nym needs --network: mainnet, sandbox or a directory's URL",
            ));
        }
        (None | Some(Carrier::NYM), Some(_)) if timeouts.wait.is_some() => {
            return Err(Failure::bad_input(
                "only the shuffle can wait: over Nym, a key that arrives while one receiver is online is known to be that one's. Drop --network or --wait",
            ));
        }
        (None | Some(Carrier::NYM), Some(network)) => {
            warn(
                "Nym does not hide delays: whoever can hold one receiver's traffic back, and sees when keys reach you, learns which key is theirs. The shuffle has no such leak",
            );
            if settings.key_timing != Default::default() {
                note(
                    "--hold and --align work only against someone who merely watches. A listener of an earlier release knows neither, and hangs up",
                );
            }
            let Gateways { gateway, tls_only } = collection.gateways;
            Some(mixnet::join(network, gateway, tls_only).await?)
        }
    };
    let meter = Meter::default();
    settings.progress = Arc::new(move |progress| {
        let Progress::Succeeded { id, size } = progress else {
            return meter.show(progress);
        };
        meter.clear();
        note(format_args!(
            "every receiver has the ciphertext of {}",
            bytes(size)
        ));
        let result = json!({ "id": id.to_string(), "size": size });
        // A failure here would have the user send again, and so draw again.
        if let Some(Err(error)) = output.map(|output| output.result(&id.to_string(), result)) {
            warn(format_args!(
                "{id} succeeded, but its id could not be printed: {error}"
            ));
        }
    });
    Ok(settings)
}

pub fn open(home: &Home, settings: SendSettings) -> Outcome<Outbox> {
    home.outbox(settings).map_err(Failure::at_start)
}
