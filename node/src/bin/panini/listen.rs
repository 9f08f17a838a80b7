//! `panini listen`.

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
};

use panini_node::{
    GroupPolicy,
    home::{Card, Home, ListenSettings},
    tor::{self, Endpoint},
};
use tokio::net::TcpListener;

use crate::{
    announcements::Announcer,
    arguments::{Gateways, Listen},
    failure::{Failure, Outcome},
    inbox::WAIT_BEFORE_ACTING,
    inputs, mixnet, service,
    terminal::{Output, note, warn},
    unlocking,
};

/// Behind `tor`, any free port will do, and no other machine needs to reach it.
const BEHIND_TOR: &str = "127.0.0.1:0";

pub async fn listen(
    mut home: Home,
    arguments: Listen,
    passphrase_file: Option<&Path>,
    control: Option<&Endpoint>,
    output: Output,
) -> Outcome {
    if arguments.desktop.install {
        require_fit_for_a_service(&home, &arguments, passphrase_file)?;
    }
    if !arguments.sealed {
        let mut others = vec![
            ("--trust", Some(&*arguments.trust)),
            ("--group", arguments.group.as_deref()),
        ];
        others.extend(inputs::each("--trust-mixer", &arguments.trust_mixer));
        unlocking::unlock(&mut home, passphrase_file, &others)
            .await
            .map_err(|failure| failure.after("without --sealed, "))?;
    } else if arguments.inbox.is_some() {
        note(
            "a sealed listener writes nothing to --inbox; `panini inbox open --out DIR` writes out what is for you",
        );
    }
    match arguments.sealed {
        true => unlocking::warn_if_classical(&home),
        false => note(WAIT_BEFORE_ACTING),
    }
    let (home, trusted) = (&home, Card::read_file(&arguments.trust)?);
    Card::warn_of_namesakes(&trusted);
    let mut settings = ListenSettings::new(&trusted, &arguments.inbox.unwrap_or_default());
    settings.trust_file = Some(arguments.trust);
    (settings.sealed, settings.keep_names) = (arguments.sealed, arguments.keep_names);
    let announcer = Announcer {
        home: home.clone(),
        cards: trusted.clone(),
        is_sealed: arguments.sealed,
        notifies: arguments.desktop.notify,
    };
    settings.on_event = announcer.start(arguments.on_event).0;
    settings.quota = arguments.quota;
    settings.max_switches = arguments.max_switches.into();
    settings.group = arguments
        .group
        .map(|file| policy(home, &file, arguments.min_group))
        .transpose()?;
    for given in &arguments.trust_mixer {
        let cards = inputs::any_cards(given).map_err(|failure| failure.after("--trust-mixer: "))?;
        if let Some(sender) = cards
            .iter()
            .find(|card| settings.trusted.contains(&card.identity()))
        {
            warn(format_args!(
                "{} is both a sender and a mixer that you trust, and as a mixer protects you only from other senders",
                sender.name()
            ));
        }
        settings
            .trusted_mixers
            .extend(cards.iter().map(Card::identity));
    }
    if !settings.trusted_mixers.is_empty() && settings.group.is_none() {
        note(
            "--trust-mixer stops a sender who invents mixers. One who cheats in other ways can still learn who is picked, unless you add --group",
        );
    }
    let is_onion_service = home.has_onion_address()?;
    if arguments.tor && !is_onion_service {
        return Err(Failure::bad_input(
            "this home's card has no onion address of its own; `panini card --tor` makes one",
        ));
    }
    let own = if is_onion_service {
        Some(BEHIND_TOR)
    } else {
        home.card().address()
    };
    let address = arguments.bind.as_deref().or(own).ok_or_else(|| {
    Failure::bad_input("this home's card has no address, so it cannot receive; add one with `panini card --address` or `--tor`")
})?;
    if tor::is_onion(address) {
        return Err(Failure::bad_input(
            "nothing can be bound at an onion address; give --bind the local port that your torrc leads it to, or have `panini card --tor` make an address",
        ));
    }
    if arguments.desktop.install {
        return service::install(&service::LISTEN, home, &[], output);
    }
    if let Some(network) = arguments.network {
        let Gateways { gateway, tls_only } = arguments.gateways;
        settings.channel = Some(mixnet::join(network, gateway, tls_only).await?);
    }
    let socket = TcpListener::bind(address).await.map_err(|error| {
        Failure::could_not_start(format!(
            "cannot listen at {address}: {error}; stop what uses the port, or give --bind an address of this machine"
        ))
    })?;
    let listening = home.listen(socket, settings).map_err(Failure::at_start)?;
    home.remember_names(&trusted);
    if !is_onion_service {
        tracing::info!("listening at {}", listening.address());
        return std::future::pending().await;
    }
    let service = home
        .publish_onion(reachable(listening.address()), control)
        .await
        .map_err(Failure::at_start)?;
    let address = home.card().address().unwrap_or_default();
    match service.has_network() {
        true => tracing::info!("listening at {address}, through Tor"),
        false => tracing::info!("waiting for `tor`; {address} is published once it has a network"),
    }
    std::future::pending().await
}

/// Nobody is there to type a passphrase, and a service that fails is easily overlooked.
fn require_fit_for_a_service(
    home: &Home,
    arguments: &Listen,
    passphrase_file: Option<&Path>,
) -> Outcome {
    match (arguments.sealed, home.is_locked()) {
        (true, false) => Err(Failure::bad_input(
            "a sealed listener seals for this home's passphrase, and it has none; run `panini passphrase set` first",
        )),
        (false, true) if passphrase_file.is_none() => Err(Failure::bad_input(
            "a service cannot ask for this home's passphrase; add --sealed",
        )),
        _ => Ok(()),
    }
}

/// An address at which this machine reaches what is bound at `address`.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

fn policy(home: &Home, file: &Path, least: Option<u16>) -> Outcome<GroupPolicy> {
    let cards = Card::read_file(file)?;
    let known: BTreeSet<_> = cards
        .iter()
        .chain([home.card()])
        .map(Card::identity)
        .collect();
    let least = least.map_or(2, usize::from);
    if known.len() < least {
        return Err(Failure::bad_input(format!(
            "a group must have {least} members, and {} has only {} besides you, so every round would be refused; add cards, or lower --min-group",
            file.display(),
            known.len() - 1
        )));
    }
    Ok(GroupPolicy::new(known, least))
}
