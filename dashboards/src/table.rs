//! Rounds as CSV, for spreadsheets and data frames.

use std::borrow::Cow;
use std::io::{self, Write};

use crate::Error;
use crate::record::{NetworkKind, Outcome, Round, RunResult};

const HEADER: &str = "run,receivers,size,actual,runtime,network,network_kind,channel,cover,copies,\
                      timeout_ms,seed,round,started_at,outcome,latency_ms,init_ms,submit_ms,\
                      verify_ms,distribute_ms,actual_receivers,cause,detail,faults,prepared,\
                      rtt_ms,bandwidth_bits_per_s,rate,keep_links,fresh_clients";

/// Writes a header, then one row for each round. A value that was not measured is an empty cell.
pub fn rounds_csv(runs: &[&RunResult], out: impl Write) -> Result<(), Error> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(HEADER.split(',')).map_err(io_error)?;
    for run in runs {
        let (settings, later) = (run_cells(run), later_cells(run));
        for (index, round) in run.rounds.iter().enumerate() {
            let row = round_cells(index + 1, round);
            writer
                .write_record(settings.iter().chain(&row).chain(&later))
                .map_err(io_error)?;
        }
    }
    Ok(writer.flush()?)
}

/// Puts an apostrophe before text that a spreadsheet would take for a formula.
pub fn text_cell(text: &str) -> Cow<'_, str> {
    // Spreadsheets skip leading blanks, and some fold full-width signs into plain ones.
    let visible = text.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
    let formula = visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if formula || text.starts_with(['\t', '\r', '\n']) {
        Cow::Owned(format!("'{text}"))
    } else {
        Cow::Borrowed(text)
    }
}

fn run_cells(run: &RunResult) -> [String; 12] {
    let config = &run.config;
    let kind = match config.network_kind {
        NetworkKind::Private => "private",
        NetworkKind::Modelled => "modelled",
        NetworkKind::Public => "public",
        NetworkKind::External => "external",
    };
    [
        text_cell(&run.id).into(),
        config.receivers.to_string(),
        config.size.to_string(),
        config.actual.to_string(),
        text_cell(&config.runtime).into(),
        text_cell(&config.network).into(),
        kind.into(),
        text_cell(&config.channel).into(),
        config.cover.to_string(),
        config.copies.to_string(),
        config.timeout_ms.to_string(),
        config.seed.to_string(),
    ]
}

/// The settings whose columns follow those of the round.
fn later_cells(run: &RunResult) -> [String; 6] {
    let scenario = run.scenario();
    [
        run.config.prepared.to_string(),
        scenario.rtt_ms.to_string(),
        scenario
            .bandwidth_bits_per_s
            .map(|bits| bits.to_string())
            .unwrap_or_default(),
        scenario
            .rate
            .map(|rate| rate.to_string())
            .unwrap_or_default(),
        scenario.keep_links.to_string(),
        scenario.fresh_clients.to_string(),
    ]
}

fn round_cells(number: usize, round: &Round) -> [String; 12] {
    let measured = |ms: Option<f64>| ms.map(|ms| ms.to_string()).unwrap_or_default();
    let text = |text: &Option<String>| text_cell(text.as_deref().unwrap_or_default()).into_owned();
    let outcome = match round.outcome {
        Outcome::Delivered => "delivered",
        Outcome::Failed => "failed",
    };
    let actual: Vec<_> = round.actual.iter().map(usize::to_string).collect();
    [
        number.to_string(),
        round.started_at.to_string(),
        outcome.into(),
        measured(round.latency_ms),
        measured(round.phases_ms.map(|phases| phases.init)),
        measured(round.phases_ms.map(|phases| phases.submit)),
        measured(round.phases_ms.map(|phases| phases.verify)),
        measured(round.phases_ms.map(|phases| phases.distribute)),
        actual.join(" "),
        text(&round.cause),
        text(&round.detail),
        text_cell(&round.faults.join(" ")).into(),
    ]
}

fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
