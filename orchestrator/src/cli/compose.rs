//! `compose`: an experiment as a file for `docker compose`.

use std::path::Path;

use clap::Args;
use serde_json::json;

use panini_results::spec::{Runtime, Setting};

use super::spec_flags::{Selection, SpecFlags};
use crate::{
    cli::terminal,
    control::{self, MIXNET, SENDER, TOKEN_VARIABLE},
    exit::{Failure, Outcome, Status},
    runtime::{HUB_PORT, NO_PROXY, cpu_shares, docker::image::REPOSITORY},
    settings::{self, Network, Reach, RunSettings, Sites},
};

/// Where the container finds a profile, and the folder of the sites.
const PROFILE: &str = "/profile.toml";
const SITES: &str = "/sites";

struct InCompose;

impl Selection for InCompose {
    fn has(setting: &str) -> bool {
        // The file itself says where the nodes run, and on what image.
        !matches!(
            setting,
            "runtime" | "image" | "nym-node" | "users" | "user-rate" | "shared-cores" | "costs"
        )
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    #[command(flatten)]
    spec: SpecFlags<InCompose>,
}

pub async fn execute(flags: &Flags) -> Outcome {
    terminal::print(file(settings::check(&flags.spec.spec()?).await?)?.trim_end())?;
    Ok(Status::Success)
}

/// A JSON string is a YAML string. Compose would expand a lone `$` in it.
fn quoted(text: &str) -> String {
    json!(text.replace('$', "$$")).to_string()
}

fn file(mut run: RunSettings) -> Result<String, Failure> {
    let reach = run.network.as_ref().map_or(Reach::Internal, Network::reach);
    if reach == Reach::Loopback {
        return Err(Failure::input(
            "containers cannot reach this host's loopback address; give --network an address that they can reach",
        ));
    }
    let mut profile_mount = String::new();
    if let Some(network) = run
        .network
        .as_ref()
        .filter(|network| network.is_from_file())
    {
        (run.spec.network, profile_mount) =
            (PROFILE.into(), mount(Path::new(&network.name()), PROFILE)?);
    }
    if let Some(name) = run
        .sites
        .as_ref()
        .and_then(|sites| sites.stored.name.clone())
        .filter(|name| !Sites::is_shipped(name))
    {
        // Its folder comes along, since it may name a matrix beside it.
        let path = std::path::absolute(&name).map_err(Failure::input)?;
        let (folder, file) = path
            .parent()
            .zip(path.file_name())
            .ok_or_else(|| Failure::input("--sites must name a file"))?;
        profile_mount += &mount(folder, SITES)?;
        run.spec.sites = format!("{SITES}/{}", file.to_string_lossy())
            .as_str()
            .into();
    }
    run.spec.runtime = Runtime::Compose;
    let argument = |setting: &Setting| {
        let words = setting.arguments(&run);
        String::from_iter(
            words
                .chunks(2)
                .map(|flag| format!("      - {}\n", quoted(&flag.join("=")))),
        )
    };
    let arguments: String = run
        .described()
        .filter(|setting| setting.name != "seed" || setting.is_set(&run))
        .map(argument)
        .collect();
    let mixnet = run
        .network
        .as_ref()
        .and_then(Network::profile)
        .map(|_| MIXNET.to_owned());
    let nodes = mixnet
        .into_iter()
        .chain([SENDER.to_owned()])
        .chain((0..run.receivers).map(control::receiver))
        .chain((0..run.dedicated_mixers).map(control::mixer));
    let service = |name: String| {
        let shares = cpu_shares(&name)
            .map(|shares| format!("    cpu_shares: {shares}\n"))
            .unwrap_or_default();
        format!(
            "  {name}:\n    <<: *node\n{shares}    command: [node, --name, {name}, --hub, \"orchestrator:{HUB_PORT}\"]\n"
        )
    };
    let nodes: String = nodes.map(service).collect();
    let (receivers, is_internal) = (run.receivers, reach == Reach::Internal);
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
{arguments}{nodes}"#
    ))
}

/// The line that mounts a file or a folder.
fn mount(path: &Path, target: &str) -> Result<String, Failure> {
    let path = std::path::absolute(path).map_err(Failure::input)?;
    // Without the last option, Compose joins the paths with colons, and a colon in a name breaks that.
    Ok(format!(
        "      - {{type: bind, source: {}, target: {target}, read_only: true, bind: {{create_host_path: false}}}}\n",
        quoted(&path.to_string_lossy())
    ))
}
