//! `compose`: an experiment as a file for `docker compose`.

use clap::Args;
use serde_json::json;

use super::flags::CellFlags;
use crate::{
    cli::terminal,
    control::{self, MIXNET, SENDER, TOKEN_VARIABLE},
    exit::{Failure, Outcome, Status},
    runtime::{HUB_PORT, NO_PROXY, cpu_shares, docker::image::REPOSITORY},
    settings::{Cell, Network, Reach, name_of, shuffle_flags},
};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    #[command(flatten)]
    cell: CellFlags,
}

pub fn execute(flags: &Flags) -> Outcome {
    terminal::print(file(&flags.cell.cell()?)?.trim_end())?;
    Ok(Status::Success)
}

/// A JSON string is a YAML string. Compose would expand a lone `$` in it.
fn quoted(text: &str) -> String {
    json!(text.replace('$', "$$")).to_string()
}

fn file(cell: &Cell) -> Result<String, Failure> {
    let reach = cell.nym().map_or(Reach::Internal, Network::reach);
    if reach == Reach::Loopback {
        return Err(Failure::input(
            "containers cannot reach this host's loopback address; give --network an address that they can reach",
        ));
    }
    let (network, profile_mount) = network(&cell.network)?;
    let arguments = [
        ("runtime", "compose".into()),
        ("receivers", cell.receivers.to_string()),
        ("size", cell.size.to_string()),
        ("actual", cell.actual.to_string()),
        ("rounds", cell.rounds.to_string()),
        (
            "timeout",
            humantime::format_duration(cell.timeout).to_string(),
        ),
        ("network", network),
        ("channel", name_of(&cell.channel)),
        ("cover", name_of(&cell.cover)),
        ("copies", cell.copies.to_string()),
    ];
    let arguments: String = arguments
        .iter()
        .map(|(flag, value)| format!("      - {}\n", quoted(&format!("--{flag}={value}"))))
        .collect();
    let further = cell.network.further_flags()
        + &shuffle_flags(cell.shuffle)
        + &cell.scenario.flags()
        + if cell.prepared { " --prepared" } else { "" };
    let further: String = further
        .split_whitespace()
        .map(|word| format!("      - {}\n", quoted(word)))
        .collect();
    let mixnet = cell
        .nym()
        .and_then(Network::profile)
        .map(|_| MIXNET.to_owned());
    let nodes = mixnet
        .into_iter()
        .chain([SENDER.to_owned()])
        .chain((0..cell.receivers).map(control::receiver));
    let service = |name: String| {
        let shares = cpu_shares(&name)
            .map(|shares| format!("    cpu_shares: {shares}\n"))
            .unwrap_or_default();
        format!(
            "  {name}:\n    <<: *node\n{shares}    command: [node, --name, {name}, --hub, \"orchestrator:{HUB_PORT}\"]\n"
        )
    };
    let nodes: String = nodes.map(service).collect();
    let (receivers, is_internal) = (cell.receivers, reach == Reach::Internal);
    let no_proxy = if reach == Reach::Internet {
        String::new()
    } else {
        format!("    NO_PROXY: \"{NO_PROXY}\"\n")
    };
    Ok(format!(
        r#"# A Panini experiment with {receivers} receivers, as printed by `orchestrator compose`.
# After `orchestrator image`, `docker compose up` runs it, writes ./results and ends.

x-confined: &confined
  image: "${{PANINI_IMAGE:-{REPOSITORY}:latest}}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]
  environment:
{no_proxy}    # Only these services are on the network. Set the variable if others may join it.
    {TOKEN_VARIABLE}: "${{{TOKEN_VARIABLE}:-none}}"

x-node: &node
  <<: *confined
  depends_on: [orchestrator]

networks:
  default:
    internal: {is_internal}

services:
  orchestrator:
    <<: *confined
    # It must write to ./results, whoever owns that. To own the files yourself, make the folder
    # and set PANINI_USER to "$(id -u):$(id -g)".
    user: "${{PANINI_USER:-0:0}}"
    cap_add: [DAC_OVERRIDE]
    volumes:
      - ./results:/results
{profile_mount}    command:
      - run
{arguments}{further}{nodes}"#
    ))
}

/// The network as the container must name it, and the line that mounts its profile, if it has one.
fn network(network: &Network) -> Result<(String, String), Failure> {
    if !network.is_from_file() {
        return Ok((network.name(), String::new()));
    }
    let path = std::path::absolute(network.name()).map_err(Failure::input)?;
    // Without the last option, Compose joins the paths with colons, and a colon in a name breaks that.
    let mount = format!(
        "      - {{type: bind, source: {}, target: /profile.toml, read_only: true, bind: {{create_host_path: false}}}}\n",
        quoted(&path.to_string_lossy())
    );
    Ok(("/profile.toml".into(), mount))
}
