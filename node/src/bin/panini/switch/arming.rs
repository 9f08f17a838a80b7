//! `panini switch arm`.

use panini_node::home::{Home, Keeper};

use super::listing::{announce, warn_if_unattended};
use crate::{
    arguments::Arm,
    failure::Outcome,
    inputs, outbox, passphrase,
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
        timeouts,
        message_file,
    } = arguments;
    let passphrase_file = passphrase_file.as_deref();
    inputs::require_distinct(&[
        ("--to", Some(&to)),
        ("--keeper", keeper.as_deref()),
        ("the message", Some(&message_file)),
        (
            "the passphrase",
            keeper.as_ref().map(|_| passphrase::source(passphrase_file)),
        ),
    ])?;
    let group = outbox::group(&to, Some(actual), &collection)?;
    let message = inputs::message(&message_file)?;
    let keeper = match keeper {
        Some(given) => Some(Keeper {
            card: inputs::keeper_card(&given)?,
            passphrase: passphrase::read(passphrase_file, true).await?,
        }),
        None => None,
    };
    let has_keeper = keeper.is_some();
    let outbox = outbox::open(
        home,
        outbox::settings(collection, &timeouts, Some(output)).await?,
    )?;
    announce(
        home,
        outbox.arm(&group, actual, message, after, keeper).await?,
    );
    note(format_args!(
        "it fires unless you run `panini switch check-in` by then, and then every {}",
        span(after)
    ));
    if message_file.is_file() {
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
    warn_if_unattended(home, &home.switches().known().unwrap_or_default());
    Ok(())
}
