//! The command line, and all printing. Each command parses its flags, calls the library, and prints.

mod audit;
mod bench;
mod checks;
mod clean;
mod compose;
#[cfg(test)]
mod every_setting;
mod fit;
mod image;
#[cfg(feature = "nym")]
mod mixnet;
mod observe;
mod output_flags;
mod progress_view;
mod report;
mod rerun;
mod run;
mod screen;
mod spec_flags;
mod sweep;
mod terminal;
mod tune;
mod validate;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use tokio::runtime::Builder;

use self::progress_view::ProgressView;
use crate::{
    agent, cluster,
    exit::{Outcome, Status},
    interrupt::Interrupt,
    program,
};

/// Runs and measures Panini, an anonymous anycast protocol, over Nym.
#[derive(Parser)]
#[command(
    name = "orchestrator",
    version,
    after_help = "Exit status: 0 success; 1 a round failed, a threshold was missed, a leak was found or a rerun differs; 2 bad arguments or input; 3 could not start; 130 interrupted."
)]
pub enum Command {
    /// Run one experiment
    #[command(after_help = "Example: orchestrator run --receivers 16 --size 2k --max-p95 2s")]
    Run(run::Flags),
    /// Run a matrix of experiments: the paper's, or a plan's
    #[command(after_help = "Example: orchestrator sweep paper --rounds 50")]
    Sweep(sweep::Flags),
    /// Find the fastest mixing delay and defences that leave an observer so much entropy
    #[command(after_help = "Example: orchestrator tune --min-entropy 2.5 --sites four-continents")]
    Tune(tune::Flags),
    /// Run a plan on real nodes and in the simulator, and print the simulator's errors
    #[command(after_help = "Example: orchestrator validate --rounds 300")]
    Validate(validate::Flags),
    /// Time the protocol's six computation steps, or measure the simulator's costs
    #[command(after_help = "Example: orchestrator bench --receivers 10,20,40")]
    Bench(bench::Flags),
    /// Record Nym's latency, for as long as you like
    #[command(after_help = "Example: orchestrator observe --db nym.db --interval 1m --listen 9464")]
    Observe(observe::Flags),
    /// Make a network profile from an observer's database, or from the paper's figures
    #[command(after_help = "Example: orchestrator fit nym.db --out last-week.toml")]
    Fit(fit::Flags),
    /// Play the paper's privacy games against real or simulated nodes
    #[command(
        after_help = "Example: orchestrator audit --channel nym,shuffle --adversary delay-uplink"
    )]
    Audit(audit::Flags),
    /// Repeat a run, a sweep or an audit from its stored settings, and say whether the results agree
    #[command(after_help = "Example: orchestrator rerun results/before --margin 10%")]
    Rerun(rerun::Flags),
    /// Make a report from results or an observer's database, or compare results
    #[command(after_help = "Example: orchestrator report results/before results/after")]
    Report(report::Flags),
    /// Print a Compose file with one service for each node
    #[command(after_help = "Example: orchestrator compose --receivers 4 > compose.yaml")]
    Compose(compose::Flags),
    /// Run a private Nym network, and print its directory's URL
    #[command(after_help = "Example: orchestrator mixnet --listen 8080")]
    #[cfg(feature = "nym")]
    Mixnet(mixnet::Flags),
    /// Build the nodes' image, or save it to a file
    #[command(after_help = "Example: orchestrator image --save panini.tar")]
    Image(image::Flags),
    /// Remove what dead runs left, and nothing of live ones
    #[command(after_help = "Example: orchestrator clean")]
    Clean(clean::Flags),
    /// Print a script that completes these commands in your shell
    #[command(
        after_help = "Example: orchestrator completions bash > ~/.local/share/bash-completion/completions/orchestrator"
    )]
    Completions {
        #[arg(value_enum, ignore_case = true)]
        shell: Shell,
    },
}

/// Runs the command in the process's arguments, and exits with its status.
pub fn main() -> ! {
    agent::serve_if_node();
    let command = Command::parse();
    program::run_to_exit(
        Builder::new_multi_thread(),
        ProgressView::default(),
        async {
            let outcome = command.execute().await;
            cluster::all_removed().await;
            outcome
        },
    )
}

impl Command {
    async fn execute(self) -> Outcome {
        if let Self::Bench(_) | Self::Fit(_) | Self::Report(_) | Self::Image(_) | Self::Clean(_) =
            self
        {
            // These have nothing to save, and may be deep in a call that blocks.
            Interrupt::listen()?.then_exit();
        }
        match self {
            Self::Run(flags) => run::execute(flags).await,
            Self::Sweep(flags) => sweep::execute(flags).await,
            Self::Tune(flags) => tune::execute(flags).await,
            Self::Validate(flags) => validate::execute(flags).await,
            Self::Bench(flags) => bench::execute(&flags).await,
            Self::Observe(flags) => observe::execute(flags).await,
            Self::Fit(flags) => fit::execute(&flags),
            Self::Audit(flags) => audit::execute(flags).await,
            Self::Rerun(flags) => rerun::execute(flags).await,
            Self::Report(flags) => report::execute(&flags),
            Self::Compose(flags) => compose::execute(&flags).await,
            #[cfg(feature = "nym")]
            Self::Mixnet(flags) => mixnet::execute(flags).await,
            Self::Image(flags) => image::execute(flags).await,
            Self::Clean(flags) => clean::execute(&flags).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "orchestrator", &mut script);
                terminal::print_bytes(&script).map(|()| Status::Success)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        let all = Command::command();
        for command in all
            .get_subcommands()
            .filter(|command| !command.is_hide_set())
        {
            let help = command.get_after_help().unwrap().to_string();
            let words = help.strip_prefix("Example: ").unwrap().split(' ');
            let words: Vec<&str> = words.take_while(|word| *word != ">").collect();
            assert_eq!(words[1], command.get_name());
            assert!(Command::try_parse_from(words).is_ok(), "{help}");
        }
    }
}
