//! What nodes are called.

/// The variable that holds the run's token. Arguments and labels would show it to other users.
pub const TOKEN_VARIABLE: &str = "PANINI_TOKEN";

pub const HUB: &str = "hub";

pub const MIXNET: &str = "mixnet";

pub const SENDER: &str = "sender";

pub const PROBER: &str = "prober";

pub fn receiver(index: usize) -> String {
    format!("receiver-{index}")
}

pub fn mixer(index: usize) -> String {
    format!("mixer-{index}")
}

/// The party at this position of a round with so many receivers. Dedicated mixers follow those.
pub fn party(position: usize, receivers: usize) -> String {
    position
        .checked_sub(receivers)
        .map_or_else(|| receiver(position), mixer)
}

/// On a Swarm each host runs a part of the mixnet. The first has the directory.
pub fn mixnet_part(index: usize) -> String {
    match index {
        0 => MIXNET.into(),
        _ => format!("{MIXNET}-{}", index + 1),
    }
}

pub fn mixnet_part_of(node: &str) -> Option<usize> {
    match node.strip_prefix(MIXNET)? {
        "" => Some(0),
        rest => rest
            .strip_prefix('-')?
            .parse::<usize>()
            .ok()?
            .checked_sub(1),
    }
}
