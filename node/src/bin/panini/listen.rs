//! `panini listen`.

use panini_node::home::{Card, ErrorKind, Home, ListenSettings};
use tokio::net::TcpListener;

use crate::{
    arguments::Listen,
    failure::{Failure, Outcome},
    mixnet::Membership,
};

pub async fn listen(home: &Home, arguments: Listen) -> Outcome {
    let mut settings = ListenSettings::new(&Card::read_file(&arguments.trust)?, &arguments.inbox);
    settings.quota = arguments.quota;
    settings.max_switches = arguments.max_switches.into();
    let address = arguments.bind.as_deref().or(home.card().address()).ok_or_else(|| {
        Failure::bad_input("this home's card has no address, so it cannot receive; that takes `panini init --address`")
    })?;
    let membership = match arguments.network {
        Some(network) => Some(Membership::join(network).await?),
        None => None,
    };
    settings.channel = membership.clone().map(|membership| membership as _);
    let socket = TcpListener::bind(address).await.map_err(|error| {
        Failure::could_not_start(format!(
            "cannot listen at {address}: {error}; stop what uses the port, or give --bind an address of this machine"
        ))
    })?;
    let listening = home
        .listen(socket, settings)
        .map_err(|error| match error.kind() {
            ErrorKind::Input => Failure::bad_input(error),
            _ => Failure::could_not_start(error),
        })?;
    tracing::info!("listening at {}", listening.address());
    if let Some(membership) = membership {
        membership.keep_up().await;
    }
    std::future::pending().await
}
