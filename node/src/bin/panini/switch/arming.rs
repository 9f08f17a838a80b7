//! `panini switch arm`.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    time::Duration,
};

use panini_node::home::{Card, Home, Message, Switch, SwitchSettings};

use super::{
    listing::{announce, warn_if_unattended},
    replacing,
};
use crate::{
    arguments::Arm,
    failure::{Failure, Outcome},
    inputs::{self, Input},
    outbox,
    passphrase::{self, Kind},
    terminal::{Output, names, note, span, warn},
    unlocking::{self, PassphraseFiles},
};

const REHEARSAL_PERIOD: Duration = Duration::from_secs(60);

pub(super) async fn arm(
    mut home: Home,
    mut arguments: Arm,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    if arguments.message_file.is_none() && !arguments.rehearsal {
        arguments.message_file = Some(
            match inputs::after_mixers(&mut arguments.collection.mixed_by) {
                Some(file) => file,
                None => last_value(&mut arguments.keeper, arguments.threshold.is_some())?,
            },
        );
    }
    let old = arguments
        .replace
        .as_ref()
        .map(|text| replacing::find(&home, text))
        .transpose()?;
    let old_has_keeper = old.as_ref().is_some_and(|old| old.keeper.is_some());
    let (has_keeper, must_unlock) = (
        !arguments.keeper.is_empty() || old_has_keeper,
        home.is_locked(),
    );
    if passphrase_file.is_some() && !has_keeper && !must_unlock {
        return Err(Failure::bad_input(
            "only a switch with a --keeper has a passphrase, and this home has none; give --keeper, or drop --passphrase-file",
        ));
    }
    let files = PassphraseFiles {
        general: passphrase_file,
        home: arguments.home_passphrase_file.as_deref(),
    };
    let (message_file, new_file) = (
        arguments.message_file.as_deref(),
        arguments.new_passphrase_file.as_deref(),
    );
    let others = checked_inputs(&home, &arguments, files, has_keeper)?;
    let spool = home.begin_send();
    let actual = arguments
        .actual
        .or(old.as_ref().and_then(|old| old.actual))
        .unwrap_or(1);
    let group = match (&arguments.to, &old) {
        (Some(to), _) => outbox::group(to, Some(actual), &arguments.collection)?,
        (None, old) => receivers_of(&home, old.as_ref())?,
    };
    let message = match message_file {
        Some(file) => inputs::message(file, arguments.file_name.as_deref())?,
        None => Message::rehearsal(),
    };
    let mut switch = terms(&arguments, old.as_ref())?;
    let after = switch.after;
    let peers = [&group[..], &switch.keepers].concat();
    // Namesakes within the group have had their warning.
    let (mut distinct, mut seen) = (group.clone(), BTreeSet::new());
    distinct.retain(|card| seen.insert(card.name().to_lowercase()));
    Card::warn_of_namesakes(&[distinct, switch.keepers.clone()].concat());
    note(format_args!(
        "this {} will fire after {} without a check-in",
        if arguments.rehearsal {
            "rehearsal"
        } else {
            "switch"
        },
        span(after)
    ));
    if let Some(trust) = trust_in_words(switch.keepers.len(), switch.threshold) {
        note(trust);
    }
    let kind = match old_has_keeper {
        true => Some(Kind::Switch),
        false => (has_keeper && new_file.is_none()).then_some(Kind::NewForSwitch),
    };
    if old_has_keeper && passphrase::is_typed(passphrase_file) {
        note("you are asked for the old switch's passphrase, and then for one for the new switch");
    }
    let given = unlocking::for_switch(&mut home, files, must_unlock, kind, &others).await?;
    let is_new_apart =
        new_file.is_some() || old_has_keeper && passphrase::is_typed(passphrase_file);
    let new = match has_keeper && is_new_apart {
        true => Some(passphrase::read(new_file, Kind::NewForSwitch).await?),
        false => given.clone(),
    };
    switch.passphrase = new.clone().unwrap_or_default();
    let (home, message_file) = (&home, message_file.map(Path::to_owned));
    let [given, new] = [&given, &new].map(|passphrase| passphrase.as_deref().map(String::as_str));
    let settings = outbox::settings(
        arguments.collection,
        &arguments.timeouts,
        &peers,
        Some(output),
    )
    .await?;
    let outbox = outbox::open(home, settings)?;
    if let Some(old) = &old {
        replacing::hold_back(home, old, given).await?;
    }
    let id = outbox
        .arm_with(&group, actual, message.begun_with(spool), switch)
        .await?;
    announce(home, id);
    match &message_file {
        Some(file) => advise(file, after, has_keeper),
        None => note(
            "let it fire, and have your friends open their inboxes. `panini switch status` then shows whom it has reached",
        ),
    }
    warn_if_unattended(home, &home.switches().known().unwrap_or_default());
    let Some(old) = old else { return Ok(()) };
    if old_has_keeper && given == new {
        note(format_args!(
            "it has the old switch's passphrase, at which that one's keepers and receivers can now guess; `panini switch passphrase {id}` changes it"
        ));
    }
    replacing::retire(
        home,
        (old.id, given),
        (id, new),
        arguments.timeouts.wait.unwrap_or_default(),
    )
    .await
}

/// The inputs besides the passphrase, once it is sure that none will be taken for another.
fn checked_inputs<'a>(
    home: &Home,
    arguments: &'a Arm,
    files: PassphraseFiles<'_>,
    has_keeper: bool,
) -> Outcome<Vec<Input<'a>>> {
    let (message_file, new_file) = (
        arguments.message_file.as_deref(),
        arguments.new_passphrase_file.as_deref(),
    );
    let mut others = vec![("--to", arguments.to.as_deref())];
    others.extend(inputs::each("--keeper", &arguments.keeper));
    others.extend(inputs::each("--mixed-by", &arguments.collection.mixed_by));
    others.push(("the message", message_file));
    for source in [
        has_keeper.then(|| passphrase::source(files.general)),
        new_file,
    ] {
        inputs::require_distinct(&[&others[..], &[("the passphrase", source)]].concat())?;
    }
    if let Some(file) = message_file {
        let cards = Vec::from_iter(
            arguments
                .keeper
                .iter()
                .chain(&arguments.to)
                .map(PathBuf::as_path),
        );
        inputs::require_no_stray_cards(file, &cards)?;
        inputs::require_no_secrets_within(file, home, &[files.general, files.home, new_file])?;
    }
    Ok(others)
}

fn receivers_of(home: &Home, old: Option<&Switch>) -> Outcome<Vec<Card>> {
    let cards = old
        .map(|old| home.switches().receivers(old.id))
        .transpose()?
        .flatten();
    let cards = cards.ok_or_else(|| {
        Failure::bad_input("this home lacks the cards of that switch's receivers; give --to")
    })?;
    note(format_args!(
        "the possible receivers stay {}",
        names(&cards)
    ));
    Ok(cards)
}

/// What the flags ask for. The rest is taken from the switch that is replaced.
fn terms(arguments: &Arm, old: Option<&Switch>) -> Outcome<SwitchSettings> {
    let after = arguments
        .after
        .or(old.map_or(Some(REHEARSAL_PERIOD), |old| old.period));
    let after = after.ok_or_else(|| {
        Failure::bad_input("this home does not know that switch's period; give --after")
    })?;
    let mut switch = SwitchSettings::new(after);
    let mut threshold = arguments.threshold.map(usize::from);
    switch.keepers =
        inputs::keeper_cards(&arguments.keeper).map_err(|failure| match arguments.rehearsal {
            true => failure.after("a rehearsal takes no file, and --keeper only cards: "),
            false => failure,
        })?;
    (switch.remind, switch.label) = (arguments.remind, arguments.label.clone());
    if let Some(old) = old {
        if switch.keepers.is_empty() {
            switch
                .keepers
                .extend(old.keepers.iter().map(|keeper| keeper.card.clone()));
        }
        threshold =
            threshold.or((switch.keepers.len() == old.keepers.len()).then_some(old.threshold));
        switch.remind = switch
            .remind
            .or(old.remind.filter(|remind| *remind < after));
        switch.label = switch.label.take().or(old.label.clone());
        switch.replaces = Some(old.id);
    }
    switch.threshold = match (threshold, switch.keepers.len()) {
        (_, 0) if arguments.threshold.is_some() => {
            return Err(Failure::bad_input(
                "--threshold counts keepers; give --keeper, or leave it out",
            ));
        }
        (Some(threshold), _) => threshold,
        (None, 0 | 1) => 1,
        (None, count) => {
            return Err(Failure::bad_input(format!(
                "--keeper has {count} cards; say how many keepers it takes to fire, such as --threshold {}, or give a file with one",
                count / 2 + 1
            )));
        }
    };
    Ok(switch)
}

/// What is left for her to do once a real switch stands.
fn advise(message_file: &Path, after: Duration, has_keeper: bool) {
    note(format_args!(
        "it fires unless you run `panini switch check-in` by then, and then every {}",
        span(after)
    ));
    if message_file.is_file() || message_file.is_dir() {
        note(format_args!(
            "this home holds neither the message nor a key to it. Move {} to a safe place off this machine: if a keeper or a receiver loses its part, you need the file to arm again",
            message_file.display()
        ));
    }
    match has_keeper {
        true => note(
            "if you lose this machine, you need a recovery sheet to check in. Unless you have one with these keepers, print one now with `panini recovery-sheet`",
        ),
        false => warn(
            "this switch has no keeper, so whoever seizes this machine can stop it; --keeper hands the trigger to another",
        ),
    }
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
        .ok_or_else(inputs::no_message)
}
