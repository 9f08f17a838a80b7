use std::time::Duration;

use panini_mixnet::{Behaviour, Outage, Profile};

use crate::{
    Cost, Costs, Crowd, Path, Scheduler, Thread, Topology, Watch, World, corrupt_mixes,
    links::{HasLinks, Link, Links},
    mixnet::{HasMixnet, Mixnet},
};

const MS: Duration = Duration::from_millis(1);

struct Test {
    scheduler: Scheduler<Self>,
    links: Links,
    mixnet: Mixnet<Self>,
    /// The times of whatever the test is about, in milliseconds.
    times: Vec<f64>,
}

impl World for Test {
    fn scheduler(&mut self) -> &mut Scheduler<Self> {
        &mut self.scheduler
    }
}

impl HasLinks for Test {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }
}

impl HasMixnet for Test {
    fn mixnet(&mut self) -> &mut Mixnet<Self> {
        &mut self.mixnet
    }
}

fn topology(mix_delay: Duration, corrupt: f64) -> Topology {
    let (profile, behaviour) = (
        Profile {
            mixes: [3; 3],
            ..Profile::default()
        },
        Behaviour::default(),
    );
    let is_corrupt = corrupt_mixes(&profile, &behaviour, corrupt, 1);
    Topology::new(profile, behaviour, mix_delay, is_corrupt)
}

impl Test {
    fn new(shared_cores: usize, has_cover: bool) -> Self {
        Self {
            scheduler: Scheduler::new(Costs::default(), shared_cores),
            links: Links::new(1),
            mixnet: Mixnet::new(
                topology(15 * MS, 0.0),
                1,
                (has_cover, false),
                Crowd::new(0.0, 1),
                1,
            ),
            times: Vec::new(),
        }
    }

    fn stamp(&mut self) {
        self.times.push(self.scheduler.now().as_secs_f64() * 1e3);
    }

    fn run(&mut self, until: Duration) -> Vec<f64> {
        while self.scheduler.now() < until && Scheduler::step(self) {}
        std::mem::take(&mut self.times)
    }
}

#[test]
fn each_cost_has_a_row_of_its_own() {
    let mut costs = Costs::default();
    (1..)
        .zip(Cost::ALL)
        .for_each(|(nanos, (cost, _))| costs.set(cost, nanos.into()));
    assert!(
        (1..)
            .zip(Cost::ALL)
            .all(|(nanos, (cost, _))| costs.nanos(cost) == f64::from(nanos))
    );
}

#[test]
fn work_waits_for_its_thread_and_for_a_shared_core() {
    for (cores, last_ms) in [(0, 20.0), (1, 80.0), (2, 40.0), (8, 20.0)] {
        let mut test = Test::new(cores, false);
        for job in 0..8 {
            test.scheduler
                .compute(Thread::Actor(job / 2), "", 10 * MS, Test::stamp);
        }
        let times = test.run(Duration::MAX);
        assert!(
            times.len() == 8 && (times[7] - last_ms).abs() < 1.5,
            "{cores}: {times:?}"
        );
        assert_eq!(test.scheduler.spent(), 80 * MS);
    }
}

#[test]
fn a_new_link_takes_two_round_trips_and_links_share_the_uplink() {
    let mut test = Test::new(0, false);
    test.links.bottleneck.bits_per_second = Some(8_000_000);
    for receiver in 1..=4 {
        let path = Path {
            rtt: 100 * MS,
            is_offline: receiver == 4,
            ..Path::default()
        };
        Link::dial(&mut test, [0, receiver], path, |test, link| {
            link.send(test, true, 1_000_000, Test::stamp)
        });
    }
    let times = test.run(Duration::MAX);
    assert!(
        times.len() == 3 && times.iter().all(|ms| (ms - 3250.0).abs() < 10.0),
        "{times:?}"
    );
}

#[test]
fn a_key_crosses_three_mixes_and_is_sent_again_if_it_is_lost() {
    let latencies = |has_cover: bool, loss: f64| {
        let mut test = Test::new(0, has_cover);
        Mixnet::start(&mut test, 0.0);
        Mixnet::suffer(
            &mut test,
            Outage {
                loss,
                ..Outage::default()
            },
            false,
        );
        for start in (0..4000).map(|key| 500 * MS * key) {
            test.scheduler.at(start, move |test| {
                Mixnet::send(test, 1, 60_000 * MS, move |test| {
                    test.times
                        .push((test.scheduler.now() - start).as_secs_f64() * 1e3)
                });
            });
        }
        let times = test.run(2_100_000 * MS);
        assert_eq!(times.len(), 4000);
        let (timely, late): (Vec<f64>, Vec<f64>) = times.iter().partition(|ms| **ms < 1500.0);
        (
            timely.iter().sum::<f64>() / timely.len() as f64,
            late.len() as f64 / 4000.0,
            test.mixnet.watch.packets.1,
        )
    };
    let (mean, late, packets) = latencies(false, 0.0);
    assert!(
        (mean - 45.0).abs() < 1.5 && late == 0.0 && packets == 4000,
        "{mean} {late} {packets}"
    );
    let (mean, _, packets) = latencies(true, 0.0);
    assert!(
        (mean - 65.0).abs() < 2.0 && packets.abs_diff(2 * 55 * 2100) < 2000,
        "{mean} {packets}"
    );
    let (_, late, _) = latencies(false, 0.05);
    assert!((late - (1.0 - 0.95_f64.powi(6))).abs() < 0.025, "{late}");
}

/// The figures are those of Piotrowska's simulator, for three layers of three mixes at 100 ms.
#[test]
fn packet_entropy_is_that_of_the_published_simulators() {
    let bits = |rate: f64, seconds: u64, corrupt: f64| {
        let mut watch = Watch::new((0, 0), 3, Crowd::new(rate, 1), Duration::ZERO);
        watch.advance(Duration::from_secs(seconds), &topology(100 * MS, corrupt));
        assert!((watch.packets.0 as f64 / rate / seconds as f64 - 1.0).abs() < 0.02);
        let (sum, targets) = watch.take_entropy();
        println!(
            "{rate} a second: {:.3} bits, of {targets} packets",
            sum / targets as f64
        );
        sum / targets as f64
    };
    for (rate, seconds, published) in [
        (100.0, 3000, 5.795),
        (1000.0, 500, 9.302),
        (5000.0, 100, 11.637),
    ] {
        assert!((bits(rate, seconds, 0.0) - published).abs() < 0.05);
    }
    assert!(bits(1000.0, 50, 0.5) < 8.0);
    assert_eq!(bits(1000.0, 50, 1.0), 0.0);
}
