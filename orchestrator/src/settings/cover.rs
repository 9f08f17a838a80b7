//! Whether Nym's cover traffic is on, and what it costs.

use panini_node::nym::COVER_GB_PER_DAY;

use super::network::{Network, Reach};

/// The cores that Nym clients' cover traffic takes, their share of the mixes included.
pub fn cover_cores(clients: usize) -> f64 {
    clients as f64 * 0.23
}

/// Whether cover traffic is on for so many clients, and what to tell the user of that.
pub fn decide_cover(
    asked: Option<bool>,
    network: &Network,
    clients: usize,
    cores: usize,
) -> (bool, Vec<String>) {
    let (needed, mut notices) = (cover_cores(clients), Vec::new());
    let is_on = asked.unwrap_or_else(|| {
        if network.reach() == Reach::Internet {
            notices.push("Cover traffic is on, as always on a public network.".into());
            return true;
        }
        // Half the cores stay free, or the rounds would measure the wait for one.
        let is_on = needed <= cores as f64 / 2.0;
        let (state, verdict) = if is_on { ("on", "at most") } else { ("off", "over") };
        notices.push(format!("Cover traffic is {state}: for {clients} clients it takes about {needed:.1} cores, {verdict} half of this host's {cores}."));
        is_on
    });
    if is_on && network.profile().is_none() {
        notices.push(format!(
            "On {}, the cover stream of {clients} clients moves about {:.0} GB a day ({COVER_GB_PER_DAY} GB each). --cover off avoids that, but then latency is not what default clients see.",
            network.name(),
            clients as f64 * COVER_GB_PER_DAY,
        ));
    }
    (is_on, notices)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cover_is_on_where_the_host_has_the_cores_and_on_a_public_network() {
        let [local, mainnet] = ["local", "mainnet"].map(|name| Network::parse(name).unwrap());
        assert!(!decide_cover(None, &local, 9, 2).0);
        assert!(decide_cover(None, &local, 9, 8).0);
        assert_eq!(decide_cover(Some(true), &local, 9, 2), (true, Vec::new()));
        let (is_on, notices) = decide_cover(None, &mainnet, 17, 2);
        assert!(is_on && notices[1].contains("340 GB a day"), "{notices:?}");
        assert_eq!(
            decide_cover(Some(false), &mainnet, 17, 2),
            (false, Vec::new())
        );
    }
}
