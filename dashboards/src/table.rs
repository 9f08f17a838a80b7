//! Rounds as CSV, for spreadsheets and data frames.

use std::borrow::Cow;
use std::io::{self, Write};

use serde_json::Value;

pub use crate::compat::rounds_csv;
use crate::{
    Error, Round, Run,
    record::Outcome,
    spec::{Observer, SETTINGS},
};

/// The first columns, whose places scripts may rely on. Every other setting follows, by its field.
const FIRST: &str = "run,receivers,size,actual,runtime,network,network_kind,channel,cover,copies,\
                     timeout_ms,seed,round,started_at,outcome,latency_ms,init_ms,submit_ms,\
                     verify_ms,distribute_ms,actual_receivers,cause,detail,faults,prepared,\
                     rtt_ms,bandwidth_bits_per_s,rate,keep_links,fresh_clients,elapsed_ms";

/// The column of the run's `faults`, since that name is taken by those in force in the round.
const RUN_FAULTS: &str = "run_faults";

/// The last columns: more of each round, and then figures of its whole run.
const LAST: &str = "tries,straggler,straggler_cause,bytes_per_round,packet_entropy_bits";
const OF_EACH_OBSERVER: [&str; 5] = [
    "entropy_bits",
    "best_guess",
    "win_rate",
    "win_rate_low",
    "win_rate_high",
];

/// Writes a header, then one row for each round. A value that was not measured is an empty cell.
pub fn write_rounds<'a>(
    runs: impl IntoIterator<Item = &'a Run>,
    out: impl Write,
) -> Result<(), Error> {
    let mut columns: Vec<&str> = FIRST.split(',').collect();
    for field in SETTINGS
        .iter()
        .map(|setting| setting.field)
        .chain([RUN_FAULTS])
    {
        if !columns.contains(&field) {
            columns.push(field);
        }
    }
    let of_observers = Observer::ALL
        .map(|observer| OF_EACH_OBSERVER.map(|figure| format!("{}_{figure}", observer.name())));
    columns.extend(
        LAST.split(',')
            .chain(of_observers.iter().flatten().map(String::as_str)),
    );
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(&columns).map_err(io_error)?;
    for run in runs {
        let mut fields = serde_json::to_value(&run.spec).map_err(io::Error::from)?;
        (fields["run"], fields[RUN_FAULTS]) =
            (run.id.as_str().into(), run.spec.faults.join(" ").into());
        fields["bytes_per_round"] = run
            .traffic
            .as_ref()
            .map(|traffic| traffic.bytes_per_round)
            .into();
        fields["packet_entropy_bits"] = run
            .anonymity
            .as_ref()
            .and_then(|anonymity| anonymity.packet_entropy_bits)
            .into();
        for (observer, names) in Observer::ALL.into_iter().zip(&of_observers) {
            let guesses = run
                .anonymity
                .as_ref()
                .and_then(|anonymity| anonymity.of(observer));
            let figures = guesses.map(|it| {
                [
                    it.entropy_bits,
                    it.best_guess,
                    it.win_rate,
                    it.interval[0],
                    it.interval[1],
                ]
            });
            names
                .iter()
                .zip(figures.into_iter().flatten())
                .for_each(|(name, figure)| fields[name] = figure.into());
        }
        let shared: Vec<String> = columns
            .iter()
            .map(|column| json_cell(&fields[column]))
            .collect();
        for (number, round) in (1..).zip(&run.rounds) {
            for (column, shared) in columns.iter().zip(&shared) {
                let own = round_cell(column, number, round);
                writer
                    .write_field(own.as_ref().unwrap_or(shared))
                    .map_err(io_error)?;
            }
            writer.write_record(None::<&[u8]>).map_err(io_error)?;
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

fn json_cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text_cell(text).into(),
        // Without the ".0" that JSON gives a whole float.
        Value::Number(number) if number.is_f64() => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

/// Nothing, if the column is the run's.
fn round_cell(column: &str, number: usize, round: &Round) -> Option<String> {
    let measured = |ms: Option<f64>| ms.map(|ms| ms.to_string()).unwrap_or_default();
    let text = |text: &Option<String>| text_cell(text.as_deref().unwrap_or_default()).into_owned();
    Some(match column {
        "round" => number.to_string(),
        "started_at" => round.started_at.to_string(),
        "outcome" if round.outcome == Outcome::Delivered => "delivered".into(),
        "outcome" => "failed".into(),
        "latency_ms" => measured(round.latency_ms),
        "init_ms" => measured(round.phases_ms.map(|phases| phases.init)),
        "submit_ms" => measured(round.phases_ms.map(|phases| phases.submit)),
        "verify_ms" => measured(round.phases_ms.map(|phases| phases.verify)),
        "distribute_ms" => measured(round.phases_ms.map(|phases| phases.distribute)),
        "elapsed_ms" => measured(round.elapsed_ms),
        "actual_receivers" => Vec::from_iter(round.actual.iter().map(usize::to_string)).join(" "),
        "tries" => (round.retries.saturating_add(1)).to_string(),
        "straggler" => round
            .straggler
            .as_ref()
            .map(|straggler| straggler.receiver.to_string())
            .unwrap_or_default(),
        "straggler_cause" => text(
            &round
                .straggler
                .as_ref()
                .map(|straggler| straggler.cause.clone()),
        ),
        "cause" => text(&round.cause),
        "detail" => text(&round.detail),
        "faults" => text_cell(&round.faults.join(" ")).into(),
        _ => return None,
    })
}

fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
