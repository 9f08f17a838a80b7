//! What `--network paper` meant in the first release. A series or a sweep that began on it continues on it.

use super::{network::Network, run_settings::RunSettings};

const PROFILE: &str =
    "mix_delay = \"50ms\"\n[link]\ndelay = \"2ms\"\njitter = \"48ms\"\nloss = \"0.5%\"\n";

pub fn former_network(network: &Network) -> Option<Network> {
    (network.name() == "paper").then(|| Network::private("paper", PROFILE).ok())?
}

pub fn on_former_network(run: &RunSettings) -> RunSettings {
    let former = run
        .network
        .as_ref()
        .filter(|_| run.mix_delay_ms.is_none())
        .and_then(former_network);
    RunSettings {
        network: former.or_else(|| run.network.clone()),
        ..run.clone()
    }
}
