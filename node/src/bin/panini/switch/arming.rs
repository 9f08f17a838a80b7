//! `panini switch arm`.

use std::path::{Path, PathBuf};

use panini_node::home::{Home, SwitchSettings};

use super::listing::{announce, warn_if_unattended};
use crate::{
    arguments::Arm,
    failure::{Failure, Outcome},
    inputs, outbox,
    passphrase::{self, Kind},
    terminal::{Output, note, span, warn},
    unlocking::{self, PassphraseFiles},
};

pub(super) async fn arm(
    mut home: Home,
    arguments: Arm,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let Arm {
        to,
        after,
        actual,
        mut keeper,
        threshold,
        remind,
        home_passphrase_file,
        file_name,
        collection,
        timeouts,
        message_file,
    } = arguments;
    let message_file =
        message_file.map_or_else(|| last_value(&mut keeper, threshold.is_some()), Ok)?;
    let (has_keeper, must_unlock) = (!keeper.is_empty(), home.is_locked());
    if passphrase_file.is_some() && !has_keeper && !must_unlock {
        return Err(Failure::bad_input(
            "only a switch with a --keeper has a passphrase, and this home has none; give --keeper, or drop --passphrase-file",
        ));
    }
    let mut others = vec![("--to", Some(&*to))];
    others.extend(keeper.iter().map(|given| ("--keeper", Some(&**given))));
    others.push(("the message", Some(&message_file)));
    let source = has_keeper.then(|| passphrase::source(passphrase_file));
    inputs::require_distinct(&[&others[..], &[("the passphrase", source)]].concat())?;
    let cards = Vec::from_iter(keeper.iter().chain([&to]).map(PathBuf::as_path));
    inputs::require_no_stray_cards(&message_file, &cards)?;
    let spool = home.begin_send();
    let group = outbox::group(&to, Some(actual), &collection)?;
    let message = inputs::message(&message_file, file_name.as_deref())?.begun_with(spool);
    let mut switch = SwitchSettings::new(after);
    (switch.keepers, switch.remind) = (inputs::keeper_cards(&keeper)?, remind);
    switch.threshold = match (threshold, switch.keepers.len()) {
        (Some(threshold), _) => threshold.into(),
        (None, 0 | 1) => 1,
        (None, count) => {
            return Err(Failure::bad_input(format!(
                "--keeper has {count} cards; say how many keepers it takes to fire, such as --threshold {}, or give a file with one",
                count / 2 + 1
            )));
        }
    };
    note(format_args!(
        "this switch will fire after {} without a check-in",
        span(after)
    ));
    if let Some(trust) = trust_in_words(switch.keepers.len(), switch.threshold) {
        note(trust);
    }
    let files = PassphraseFiles {
        general: passphrase_file,
        home: home_passphrase_file.as_deref(),
    };
    let passphrase = unlocking::for_switch(
        &mut home,
        files,
        must_unlock,
        has_keeper.then_some(Kind::NewForSwitch),
        &others,
    );
    switch.passphrase = passphrase.await?.unwrap_or_default();
    let (home, peers) = (&home, [&group[..], &switch.keepers].concat());
    let outbox = outbox::open(
        home,
        outbox::settings(collection, &timeouts, &peers, Some(output)).await?,
    )?;
    announce(
        home,
        outbox.arm_with(&group, actual, message, switch).await?,
    );
    note(format_args!(
        "it fires unless you run `panini switch check-in` by then, and then every {}",
        span(after)
    ));
    if message_file.is_file() {
        note(format_args!(
            "this home holds neither the message nor a key to it. Move {} to a safe place off this machine: if a keeper or a receiver loses its part, you need the file to arm again",
            message_file.display()
        ));
    }
    if !has_keeper {
        warn(
            "this switch has no keeper, so whoever seizes this machine can stop it; --keeper hands the trigger to another",
        );
    }
    warn_if_unattended(home, &home.switches().known().unwrap_or_default());
    Ok(())
}

/// How many lying keepers a switch bears, if it has keepers and its threshold can work.
fn trust_in_words(keepers: usize, threshold: usize) -> Option<String> {
    let (early, never) = (threshold.checked_sub(1)?, keepers.checked_sub(threshold)?);
    let takes = |borne: usize| match borne {
        0 => "one keeper alone".into(),
        _ => format!("{} keepers together", borne + 1),
    };
    Some(match early.min(never) {
        _ if keepers == 1 => {
            "it withstands no lying keeper: its only keeper can fire it early, or never".into()
        }
        borne => format!(
            "it withstands {borne} lying keeper{} of {keepers}: {} can fire it early, and {} can keep it from firing",
            if borne == 1 { "" } else { "s" },
            takes(early),
            takes(never)
        ),
    })
}

/// The message, where it follows the keepers' cards with no flag between.
fn last_value(keepers: &mut Vec<PathBuf>, has_threshold: bool) -> Outcome<PathBuf> {
    let is_one_of_several = keepers.len() > 2 || has_threshold;
    keepers
        .pop()
        .filter(|last| !(keepers.is_empty() || is_one_of_several && inputs::holds_cards(last)))
        .ok_or_else(|| {
            Failure::bad_input(
                "the message file is missing; name it last, after -- if it is a file of cards",
            )
        })
}
