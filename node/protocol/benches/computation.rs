//! The computation rows of docs/how-it-works/performance.md, each against a baseline from the same run.
//!
//! Arguments choose parts by name. Without any, all are measured. The two sides of a ratio take
//! turns, so that a drift in the host's speed falls on both, and each figure is a median.

#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

mod ratio;

use std::{collections::BTreeMap, env, error::Error, hint::black_box, time::Instant};

use curve25519_dalek::{RistrettoPoint, Scalar};
use nazgul::{
    blsag::BLSAG,
    traits::{Sign, Verify},
};
use panini_protocol::steps::{StepBench, Stopwatch, cores};
use rand::{Rng, rngs::OsRng};
use ratio::{Ratio, median};
use sha2::Sha512;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const PARTS: [&str; 4] = ["sign", "verify", "arrivals", "shuffle"];

/// As long as what a submission's signature covers: the id, the timestamp and the key.
const SIGNED: [u8; 56] = [0x5a; 56];

/// nazgul verifies signatures one by one, each at the same cost. So at most this many are timed in
/// a repetition, and the time is scaled to the whole ring.
const NAZGUL_SAMPLE: usize = 40;

/// Nym's mean delay at each of its three mixes.
const MIX_DELAY_MS: f64 = 15.0;

const HANDICAPS: &str = "\nThe two sides do not do the same work.

- Against nazgul: it verifies with constant-time arithmetic, though a verifier has no secret to \
protect. It verifies one signature at a time, on one thread, and hashes every key of the ring to a \
point again for each. Ours verifies all in one batch, with faster variable-time arithmetic.
- Against ours: it ends signing with bytes and starts verifying from bytes, while nazgul keeps its \
points in memory. It also pads the ring, from 10 keys to 16 and from 40 to 49.
- Both sign in constant time. nazgul's bLSAG and our Triptych are different schemes on the same \
curve library, so a ratio compares scheme and code together.";

fn main() -> Outcome {
    // Cargo passes `--bench`.
    let chosen: Vec<String> = env::args().skip(1).filter(|a| a != "--bench").collect();
    if let Some(unknown) = chosen.iter().find(|name| !PARTS.contains(&name.as_str())) {
        return Err(format!("there is no part {unknown}; choose from {PARTS:?}").into());
    }
    let wanted = |part| chosen.is_empty() || chosen.iter().any(|name| name == part);
    if wanted("sign") || wanted("verify") {
        println!(
            "| Work | Ours | nazgul, 1 thread | nazgul's time over ours (95% interval) |\n\
             |---|---|---|---|"
        );
        let link_checks = (wanted("verify"))
            .then(|| verify(40, 31).and_then(|small| Ok((small, verify(256, 15)?))))
            .transpose()?;
        if wanted("sign") {
            [10, 20, 40].into_iter().try_for_each(sign)?;
        }
        println!("{HANDICAPS}");
        if let Some((small, large)) = link_checks {
            println!(
                "\nThe link check takes {:.1} µs at l = 40, and {:.1} µs at l = 256. That is {} \
                 times as long, for 6.4 times as many signatures.",
                median(&small) * 1e3,
                median(&large) * 1e3,
                Ratio::of(&large, &small, median)
            );
        }
    }
    if wanted("arrivals") {
        println!(
            "\nFrom the last key's arrival to the draw, with up to {} threads:\n\n\
             | l | One batch at the end | Ahead, keys delayed by three mixes | \
             Ahead, all keys at once |\n|---|---|---|---|",
            cores()
        );
        [16, 40, 128].into_iter().try_for_each(arrivals)?;
    }
    if wanted("shuffle") {
        shuffle()?;
    }
    Ok(())
}

/// Returns the times of the link check.
fn verify(receivers: usize, repetitions: usize) -> Outcome<Vec<f64>> {
    let (ours, theirs) = (step_bench(receivers)?, Nazgul::new(receivers));
    let sample = receivers.min(NAZGUL_SAMPLE);
    let signatures: Vec<BLSAG> = (0..sample).map(|member| theirs.sign(member)).collect();
    let (mut alone, mut shared) = (Timings::default(), Timings::default());
    for _ in 0..repetitions {
        ours.verify(1, &mut alone)?;
        ours.verify(cores(), &mut shared)?;
        let mut copies = signatures.clone().into_iter();
        let verify = |signature| BLSAG::verify::<Sha512>(signature, &SIGNED);
        if !alone.time("nazgul", || copies.all(verify)) {
            return Err("nazgul refused its own signature".into());
        }
    }
    let whole_ring = |ms: &f64| ms * receivers as f64 / sample as f64;
    let baseline: Vec<f64> = alone.0["nazgul"].iter().map(whole_ring).collect();
    for (threads, timings) in [
        ("1 thread".into(), &alone),
        (format!("{} threads", cores()), &shared),
    ] {
        let work = format!("Verify all, l = {receivers}, ours on {threads}");
        print_row(&work, &timings.0["VER"], &baseline);
    }
    Ok(alone.0["LINK"].clone())
}

fn print_row(work: &str, ours: &[f64], baseline: &[f64]) {
    println!(
        "| {work} | {:.2} ms | {:.2} ms | {} |",
        median(ours),
        median(baseline),
        Ratio::of(baseline, ours, median)
    );
}

/// Each side is timed from a parsed ring, and from the ring's bytes as a receiver gets them.
fn sign(receivers: usize) -> Outcome {
    let (mut ours, theirs) = (step_bench(receivers)?, Nazgul::new(receivers));
    let sent: Vec<_> = theirs.ring.iter().map(RistrettoPoint::compress).collect();
    let mut timings = Timings::default();
    for member in (0..receivers).cycle().take(101) {
        ours.sign_parsed(member, &mut timings, &mut OsRng)?;
        timings.time("nazgul", || theirs.sign(member));
        ours.sign(member, &mut timings, &mut OsRng)?;
        timings.time("nazgul from bytes", || {
            black_box(sent.iter().map(|key| key.decompress()).collect::<Vec<_>>());
            theirs.sign(member)
        });
    }
    ours.verify(1, &mut timings)?;
    for (from, ours, baseline) in [
        ("", "SIGN", "nazgul"),
        (", with parsing the ring", "SIG", "nazgul from bytes"),
    ] {
        let work = format!("Sign, l = {receivers}{from}");
        print_row(&work, &timings.0[ours], &timings.0[baseline]);
    }
    Ok(())
}

/// The work for each key is timed, and then laid over the keys' arrival times. So work that is
/// still going on when the last key arrives counts.
fn arrivals(receivers: usize) -> Outcome {
    let ours = step_bench(receivers)?;
    let mut timings = Timings::default();
    for _ in 0..31 {
        let (mut batch, mut ahead) = (Timings::default(), Timings::default());
        ours.verify(cores(), &mut batch)?;
        ours.verify_on_arrival(&mut ahead)?;
        let hop = |_| -MIX_DELAY_MS * (1.0 - OsRng.r#gen::<f64>()).ln();
        let mut times: Vec<f64> = (0..receivers).map(|_| (0..3).map(hop).sum()).collect();
        times.sort_by(f64::total_cmp);
        let lag = |times: &[f64]| {
            let work = times.iter().zip(&ahead.0["KEY"]);
            let free = work.fold(0.0, |free: f64, (at, cost)| free.max(*at) + cost);
            free + ahead.median("REST") - times[receivers - 1]
        };
        timings.record("batch", batch.median("VER") + batch.median("LINK"));
        timings.record("spread", lag(&times));
        timings.record("burst", lag(&vec![0.0; receivers]));
    }
    let [batch, spread, burst] = ["batch", "spread", "burst"].map(|way| timings.median(way));
    println!("| {receivers} | {batch:.2} ms | {spread:.2} ms | {burst:.2} ms |");
    Ok(())
}

fn shuffle() -> Outcome {
    let ours = step_bench(16)?;
    let mut timings = Timings::default();
    for _ in 0..11 {
        ours.shuffle(&mut timings, &mut OsRng)?;
    }
    println!(
        "\nThe shuffle at l = 16: wrapping an onion takes {:.2} ms on 1 thread, and a turn {:.2} ms \
         on up to {}.",
        timings.median("WRAP"),
        timings.median("TURN"),
        cores()
    );
    Ok(())
}

fn step_bench(receivers: usize) -> Outcome<StepBench> {
    Ok(StepBench::new(receivers, &mut OsRng).ok_or("the ring could not be built")?)
}

/// The baseline's ring.
struct Nazgul {
    secrets: Vec<Scalar>,
    ring: Vec<RistrettoPoint>,
}

impl Nazgul {
    fn new(receivers: usize) -> Self {
        let secrets: Vec<Scalar> = (0..receivers).map(|_| Scalar::random(&mut OsRng)).collect();
        let ring = secrets.iter().map(RistrettoPoint::mul_base).collect();
        Self { secrets, ring }
    }

    fn sign(&self, member: usize) -> BLSAG {
        let others = [&self.ring[..member], &self.ring[member + 1..]].concat();
        BLSAG::sign::<Sha512, OsRng>(self.secrets[member], others, member, &SIGNED)
    }
}

/// Milliseconds, in the order taken.
#[derive(Default)]
struct Timings(BTreeMap<&'static str, Vec<f64>>);

impl Timings {
    fn record(&mut self, step: &'static str, ms: f64) {
        self.0.entry(step).or_default().push(ms);
    }

    fn median(&self, step: &str) -> f64 {
        median(&self.0[step])
    }
}

impl Stopwatch for Timings {
    fn time<T>(&mut self, step: &'static str, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let output = black_box(work());
        self.record(step, start.elapsed().as_secs_f64() * 1e3);
        output
    }
}
