//! A cell's distance and load, against its other settings.

use std::time::Duration;

use super::Cell;
use crate::shaping::Shape;

/// Bytes a second at which the protocol allows for a distribution, on top of T.
const ALLOWED_FOR: f64 = 5e6;
/// A new link takes two round trips, and the ring and the keys one and a half more.
const TRIPS_WITHIN_T: f64 = 4.0;

impl Cell {
    pub fn shape(&self) -> Shape {
        Shape {
            rtt: Duration::from_secs_f64(self.scenario.rtt_ms / 1e3),
            bits_per_second: self.scenario.bandwidth_bits_per_s,
        }
    }

    pub(super) fn check_scenario(&self, dashes: &str) -> Result<(), String> {
        let scenario = &self.scenario;
        let one_at_a_time = [
            (self.prepared, "prepared"),
            (!self.faults.is_empty(), "fault"),
            (scenario.fresh_clients, "fresh-clients"),
        ];
        if let Some((_, other)) = one_at_a_time
            .iter()
            .find(|(is_set, _)| *is_set && scenario.rate.is_some())
        {
            return Err(format!(
                "{dashes}{other} works between one round and the next, and with {dashes}rate rounds overlap; leave one of them out"
            ));
        }
        if scenario.fresh_clients && !self.faults.is_empty() {
            return Err(format!(
                "{dashes}fresh-clients would replace the clients that a {dashes}fault breaks; leave one of them out"
            ));
        }
        let bytes = (self.size * self.receivers) as f64;
        let transfer = scenario
            .bandwidth_bits_per_s
            .map_or(0.0, |bits| bytes * 8.0 / bits as f64 - bytes / ALLOWED_FOR);
        let least = (transfer + scenario.rtt_ms / 1e3).max(TRIPS_WITHIN_T * scenario.rtt_ms / 1e3);
        if least >= self.timeout.as_secs_f64() {
            return Err(format!(
                "with this {dashes}rtt and {dashes}bandwidth no round could end in time; give a {dashes}timeout of over {} s, or a shorter distance or message",
                least.ceil()
            ));
        }
        Ok(())
    }
}
