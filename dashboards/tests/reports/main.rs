//! The crate as its users see it. One binary holds every test, so that it is linked once.

#![allow(clippy::unwrap_used)]

mod audits;
mod browser;
mod chromium;
mod comparisons;
mod csv_export;
mod failed_rounds;
mod monitoring;
mod observer_page;
mod pages;
mod paper_verdicts;
#[path = "../../../node/tests/panini/skip.rs"]
mod skip;
mod statistics;
mod strange_input;
mod synthetic;
mod tool;
