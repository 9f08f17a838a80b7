//! `rerun`: a stored result again, from its settings.

use std::path::PathBuf;

use clap::Args;
use panini_results::{Spec, spec::Runtime, stats::Agreement};
use serde::Serialize;

use super::{
    output_flags::OutputFlags,
    screen,
    spec_flags::{Selection, SpecFlags},
    terminal,
};
use crate::{
    api::{Rerun, RerunOptions, Saved},
    exit::{Outcome, Status},
    interrupt::Interrupt,
    results,
    settings::values,
};

struct Programs;

impl Selection for Programs {
    fn has(setting: &str) -> bool {
        matches!(setting, "runtime" | "image" | "nym-node")
    }

    fn defaults() -> Option<Spec> {
        None
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true, mut_arg("runtime", |flag| flag.help("Where nodes run [default: where they did]")))]
pub struct Flags {
    /// The folder of a run, a sweep or an audit, or its JSON file
    folder: PathBuf,
    /// By how much two medians may differ and still agree
    #[arg(long, value_name = "SHARE", default_value = "20%", value_parser = values::share)]
    margin: f64,
    #[command(flatten)]
    programs: SpecFlags<Programs>,
    /// The `panini` program, for an audit that played against one
    #[arg(long, value_name = "PATH")]
    panini: Option<String>,
    #[command(flatten)]
    output: OutputFlags,
}

#[derive(Serialize)]
struct Printed<'a> {
    format: u32,
    folder: String,
    #[serde(flatten)]
    rerun: &'a Rerun,
}

pub async fn execute(
    Flags {
        folder,
        margin,
        programs,
        panini,
        output,
    }: Flags,
) -> Outcome {
    let (stored, given) = (results::load(&folder)?, programs.spec()?);
    let has_runtime = programs.given().iter().any(|(name, _)| *name == "runtime");
    let runtime: Option<Runtime> = has_runtime.then_some(given.runtime);
    let options = RerunOptions {
        margin,
        runtime,
        image: given.image,
        nym_node: given.nym_node,
        panini,
    };
    let interrupt = Interrupt::listen()?;
    let repeated = output.testbed(&interrupt).rerun(&stored, &options).await;
    let Saved {
        result: rerun,
        folder,
        finished,
    } = repeated.map_err(|error| output.salvage(error))?;
    let printed = Printed {
        format: 1,
        folder: folder.to_string_lossy().into(),
        rerun: &rerun,
    };
    terminal::show(output.json, &printed, screen::rerun(&stored, &rerun))?;
    terminal::announce(&folder, "");
    Ok(match finished {
        true if rerun.agreement != Agreement::Differ => Status::Success,
        false if interrupt.happened() => Status::Interrupted,
        _ => Status::Failed,
    })
}
