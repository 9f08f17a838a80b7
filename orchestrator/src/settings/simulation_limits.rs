//! What the simulator does not model, and how large a world it takes.

use panini_results::{
    format::{bytes, count},
    spec::Channel,
};
use panini_simulator::{Cost, mixnet::COVER_RATE};

use super::{
    error::{Checked, SettingsError},
    network::Network,
    run_settings::RunSettings,
};
use crate::control::MOST_OPEN;

/// Of all other users together.
const MAX_PACKETS_A_SECOND: f64 = 1e8;
/// In one run. Ten million take about a second.
const MAX_PACKETS: f64 = 1e12;
/// Each packet in the mixnet has a number for every receiver, and eight more.
const MAX_NUMBERS_IN_FLIGHT: f64 = 1e9;
/// Each receiver holds its own copy of a message.
const MAX_BYTES_HELD: usize = 4 << 30;

pub(super) fn check(settings: &RunSettings) -> Checked<()> {
    let refuse =
        |setting: &'static str, reason: String| Err(SettingsError::Refused(setting, reason));
    let at_once = if settings.rate.is_some() {
        MOST_OPEN.min(settings.rounds)
    } else {
        1
    };
    if settings.size * settings.receivers * at_once > MAX_BYTES_HELD {
        let limit = bytes(MAX_BYTES_HELD);
        return refuse(
            "size",
            format!(
                "is too large to simulate: the receivers of all open rounds may hold {limit} together; lower it or --receivers"
            ),
        );
    }
    let of_real_nodes = [
        ("image", settings.image.is_some()),
        ("nym-node", settings.nym_node.is_some()),
        ("channel", settings.channel == Channel::Custom),
    ];
    if let Some((setting, _)) = of_real_nodes.into_iter().find(|(_, is_set)| *is_set) {
        return refuse(setting, "names a program or its code, which a simulation does not run; use --runtime docker or process".into());
    }
    let profile = match settings.network.as_ref().map(Network::profile) {
        None => return Ok(()),
        Some(Some(profile)) if !profile.behaviour.nagle => profile,
        Some(Some(_)) => return refuse("network", "has `nagle = true`, which the simulator does not model; use local, or real nodes".into()),
        Some(None) => return refuse("network", "must be local, nym, paper or a profile, since a simulation joins no network; `nym` has the public network's shape".into()),
    };
    let (rate, transit) = (
        settings.crowd_rate(),
        profile.mean_delay().as_secs_f64() + settings.longest_round_trip().as_secs_f64(),
    );
    let seconds = settings.rounds as f64
        * settings
            .rate
            .map_or(3.0 * transit + 0.01, |rate| 1.0 / rate);
    let too_much = [
        (rate, MAX_PACKETS_A_SECOND, "packets a second"),
        (rate * seconds, MAX_PACKETS, "packets in the whole run"),
        (
            rate * transit,
            MAX_NUMBERS_IN_FLIGHT / (settings.receivers + 8) as f64,
            "packets in flight with so many receivers",
        ),
    ];
    if let Some((asked, limit, what)) = too_much.into_iter().find(|(asked, limit, _)| asked > limit)
    {
        let [asked, limit] = [asked, limit].map(|number| count(number as usize));
        return refuse(
            "users",
            format!(
                "would make about {asked} {what}, and the limit is {limit}; lower it or --user-rate"
            ),
        );
    }
    let costs = &settings.costs;
    // A loop and its acknowledgement pass nine nodes.
    let each = costs.nanos(Cost::MakePacket)
        + 9.0 * costs.nanos(Cost::MixPacket)
        + costs.nanos(Cost::TakePacket);
    let needed = (settings.receivers + 1) as f64 * COVER_RATE * each / 1e9;
    if settings.cover != Some(false) && (1.0..needed).contains(&(settings.shared_cores as f64)) {
        return refuse(
            "shared-cores",
            format!(
                "is too few for cover traffic, which alone takes {needed:.1} cores; raise it, or use --cover off"
            ),
        );
    }
    Ok(())
}
