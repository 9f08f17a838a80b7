//! The tutorial's commands, as they stand in the docs.

use std::{path::Path, process::Command};

use crate::harness::{ORCHESTRATOR, Scratch, list, number};

/// It fails by chance once in a thousand runs at most: that is the audit's false alarm rate.
#[test]
fn the_tutorial_leads_to_its_plot_and_its_verdicts() {
    let page = include_str!("../../../docs/experiments/tutorial.md");
    let blocks = page
        .split("```")
        .filter_map(|block| block.strip_prefix("sh\n"));
    let (scratch, programs) = (Scratch::new(), Path::new(ORCHESTRATOR).parent().unwrap());
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let run = |block: &str| {
        scratch
            .spawn(Command::new("sh").args(["-ec", block]).env("PATH", &path))
            .end()
            .exits(0)
    };
    let [first, world, _, tuned, audit] = blocks.map(run).collect::<Vec<_>>().try_into().unwrap();
    first
        .says("10 delivered, 0 failed")
        .says("too few for firm figures");
    world.says("chance is 12.5%");
    let sender = &scratch.json("world/result.json")["anonymity"]["sender"];
    assert!(
        (0.25..0.45).contains(&number(&sender["win_rate"])),
        "{sender}"
    );
    assert_eq!(list(&scratch.json("remedies/sweep.json")["runs"]).len(), 6);
    assert!(scratch.read("remedies/report.html").contains("frontier"));
    tuned.says("orchestrator run --");
    audit
        .says("status 1")
        .says("Leak: delay-uplink on nym")
        .says("none found");
}
