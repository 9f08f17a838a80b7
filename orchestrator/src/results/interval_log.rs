//! A run's latencies in HdrHistogram's log format.

use std::time::{Duration, SystemTime};

use hdrhistogram::serialization::{V2DeflateSerializer, interval_log::IntervalLogWriterBuilder};
use panini_results::Run;

/// Each line of the interval log covers this much of the run.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Values are nanoseconds, which HdrHistogram's tools assume when they print milliseconds.
pub(super) fn interval_log(result: &Run) -> anyhow::Result<Vec<u8>> {
    let start_ms = result
        .rounds
        .first()
        .map_or(result.started_at, |first| first.started_at)
        .as_millisecond();
    let start = SystemTime::UNIX_EPOCH + Duration::from_millis(start_ms.try_into()?);
    let (mut text, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment("Latency of delivered rounds, in nanoseconds")
        .add_comment(&format!(
            "Failed rounds, which are not in this log: {}",
            result.failed
        ))
        .with_start_time(start)
        .with_base_time(start)
        .with_max_value_divisor(1e6)
        .begin_log_with(&mut text, &mut serializer)?;
    let interval = |at: jiff::Timestamp| {
        (at.as_millisecond() - start_ms).max(0) as u64 / 1000 / LOG_INTERVAL.as_secs()
    };
    let samples: Vec<(u64, f64)> = result
        .rounds
        .iter()
        .filter_map(|round| Some((interval(round.started_at), round.latency_ms?)))
        // The wall clock may have been set back, and the log's lines must still be in order.
        .scan(0, |latest, (interval, ms)| {
            *latest = interval.max(*latest);
            Some((*latest, ms))
        })
        .collect();
    for group in samples.chunk_by(|a, b| a.0 == b.0) {
        let mut histogram = hdrhistogram::Histogram::<u64>::new(3)?;
        group
            .iter()
            .try_for_each(|sample| histogram.record((sample.1 * 1e6).round() as u64))?;
        log.write_histogram(
            &histogram,
            Duration::from_secs(group[0].0 * LOG_INTERVAL.as_secs()),
            LOG_INTERVAL,
            None,
        )?;
    }
    Ok(text)
}
