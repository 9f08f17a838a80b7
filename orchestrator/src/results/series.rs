//! An observer's series in numbers, as `observe` and `report` print it.

use panini_dashboards::{
    record::Observation,
    stats::{CensoredLatency, Summary},
};
use serde::Serialize;

#[derive(Serialize)]
pub struct SeriesSummary {
    #[serde(flatten)]
    pub counts: Summary,
    pub censored_latency_ms: CensoredLatency,
}

impl SeriesSummary {
    pub fn of(series: &Observation) -> Self {
        Self {
            counts: series.summary(),
            censored_latency_ms: series.censored_latency(),
        }
    }
}
