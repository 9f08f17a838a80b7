//! Rounds as CSV.

use panini_dashboards::Error;
use panini_dashboards::table::{rounds_csv, text_cell};

use crate::synthetic::*;

#[test]
fn each_round_is_a_row_numbered_from_one() {
    let mut both = delivered(80.0, 3);
    both.actual.push(5);
    let run = run_of(vec![both, failed("timeout", "receiver 2, \"r2\"")]);
    let mut out = Vec::new();
    rounds_csv(&[&run], &mut out).unwrap();
    let settings = "5f3a9c1e,8,512,1,process,paper,modelled,nym,false,1,10000,7";
    let later = format!(
        ",2,,,,false,,false,64,0,false,0,false,panini,,0,0,false,0,0,,0,,false,,1{}",
        ",".repeat(19)
    );
    let rows: Vec<_> = str::from_utf8(&out).unwrap().lines().skip(1).collect();
    assert_eq!(
        rows,
        [
            format!(
                "{settings},1,2026-03-02T00:00:00Z,delivered,80,5,60,10,5,3 5,,,,false,0,,,false,false,{later}"
            ),
            format!(
                "{settings},2,2026-03-02T00:00:00Z,failed,,,,,,,timeout,\"receiver 2, \"\"r2\"\"\",,false,0,,,false,false,{later}"
            ),
        ]
    );
}

#[test]
fn no_cell_starts_a_formula() {
    let mut out = Vec::new();
    rounds_csv(&[&hostile_run()], &mut out).unwrap();
    let last = csv::Reader::from_reader(&out[..])
        .into_records()
        .last()
        .unwrap()
        .unwrap();
    let guarded = last
        .iter()
        .filter(|cell| cell.strip_prefix('\'') == Some(HOSTILE));
    assert_eq!(guarded.count(), 6);
    assert!(last.iter().all(|cell| !cell.starts_with('=')));
}

#[test]
fn only_text_that_could_be_a_formula_is_changed() {
    for text in ["=A1", "+1", "-1", "@SUM(A1)", "  =A1", "\tx", "\rx", "＝A1"] {
        assert_eq!(text_cell(text), format!("'{text}"));
    }
    for text in ["", "paper", "a=b", "16 receivers"] {
        assert_eq!(text_cell(text), text);
    }
}

#[test]
fn the_writers_own_error_comes_back() {
    let error = rounds_csv(&[&cell(8, 512, 200)], &mut [0_u8; 10][..]).unwrap_err();
    assert!(matches!(error, Error::Write(error) if error.kind() == std::io::ErrorKind::WriteZero));
}
