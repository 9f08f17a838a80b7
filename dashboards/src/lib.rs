//! Panini's results: their stored form, their statistics and their HTML reports.

pub mod record;
