//! The figures that Coijanovic, Kuhn and Strufe published (ESORICS 2023).

use serde::Serialize;

/// One published configuration: 16 rounds over the public Nym network, with one actual receiver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct EndToEnd {
    /// The median latency in milliseconds.
    pub median_ms: f64,
    /// Its standard deviation in milliseconds.
    pub stddev_ms: f64,
}

/// Receivers, message size, median and standard deviation.
pub(crate) const END_TO_END: [(usize, usize, f64, f64); 6] = [
    (4, 512, 710.0, 640.0),
    (8, 512, 760.0, 340.0),
    (16, 512, 820.0, 2_130.0),
    (8, 256, 650.0, 620.0),
    (8, 1_024, 840.0, 830.0),
    (8, 2_048, 750.0, 540.0),
];

/// The paper's latency for so many receivers and so many bytes, if it measured that.
pub fn end_to_end(receivers: usize, size: usize) -> Option<EndToEnd> {
    let cell = END_TO_END
        .iter()
        .find(|cell| (cell.0, cell.1) == (receivers, size))?;
    Some(EndToEnd {
        median_ms: cell.2,
        stddev_ms: cell.3,
    })
}

/// A step's mean and standard deviation in microseconds, from Go code on an EPYC 7502.
pub fn computation(step: &str, receivers: usize) -> Option<(f64, f64)> {
    let row = match step {
        "KG" => [(15.79, 0.95), (15.96, 1.02), (15.88, 1.17)],
        "SIG" => [(2_700.0, 120.0), (5_450.0, 190.0), (10_850.0, 220.0)],
        "VER" => [
            (28_070.0, 1_120.0),
            (109_780.0, 2_840.0),
            (432_180.0, 5_760.0),
        ],
        "LINK" => [(0.80, 0.175), (2.67, 0.45), (8.62, 0.95)],
        "SE" => [(1.82, 0.59), (1.69, 0.39), (1.63, 0.38)],
        "DC" => [(0.85, 0.27), (0.75, 0.14), (0.74, 0.12)],
        _ => return None,
    };
    let column = [10, 20, 40]
        .iter()
        .position(|&published| published == receivers)?;
    Some(row[column])
}

/// The latency of single messages over the public Nym network, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct NymAlone {
    /// The fastest message.
    pub min: f64,
    /// The median.
    pub median: f64,
    /// The 95th percentile.
    pub p95: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The slowest message that was kept.
    pub max: f64,
    /// The standard deviation.
    pub stddev: f64,
    /// How many messages the figures rest on.
    pub samples: usize,
    /// Slower samples were left out of these figures.
    pub cutoff: f64,
}

/// The paper's figures for single messages over Nym.
pub const NYM_ALONE: NymAlone = NymAlone {
    min: 99.28,
    median: 448.51,
    p95: 861.46,
    p99: 3_026.03,
    max: 9_594.46,
    stddev: 667.52,
    samples: 3_745,
    cutoff: 10_000.0,
};
