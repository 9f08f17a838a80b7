//! `--sites`, `--retries` and `--protocol`, on real nodes and in the simulator alike.

use crate::harness::{Scratch, list, number};

const RUNTIMES: [&str; 2] = ["process", "simulated"];

#[test]
fn a_far_receiver_is_late_on_its_link_and_in_the_mixnet() {
    let sites = "sender = 'west-europe'\nmixnet = ['west-europe']\n[[receivers]]\ncount = 2\nplace = 'UK South'\n[[receivers]]\nplace = 'australia-east'";
    for runtime in RUNTIMES {
        let scratch = Scratch::new();
        scratch.write("sites.toml", sites);
        scratch.run(&format!("run --runtime {runtime} --sites sites.toml --cover off --mix-delay 1ms --rounds 3 --trace --out out")).exits(0);
        for key in scratch
            .csv("out/keys.csv")
            .iter()
            .filter(|key| key["receiver"] == "2")
        {
            let [offered, sent, arrived] = ["offered_ms", "sent_ms", "arrived_ms"]
                .map(|column| key[column].parse::<f64>().unwrap());
            assert!(
                offered > 3.0 * 265.0 && arrived - sent > 265.0 / 2.0,
                "{runtime}: {key:?}"
            );
        }
        let result = scratch.json("out/result.json");
        assert!(
            list(&result["rounds"])
                .iter()
                .all(|round| round["straggler"]["receiver"] == 2)
        );
        assert!(scratch.read("out/trace.json").contains("held in layer 3"));
    }
}

#[test]
fn a_round_is_timed_until_an_absent_receiver_is_back() {
    for runtime in RUNTIMES {
        let scratch = Scratch::new();
        scratch.write(
            "sites.toml",
            "[[receivers]]\nrtt = '1ms'\n[[receivers]]\nrtt = '1ms'\nonline = '50%'",
        );
        let run = format!(
            "run --runtime {runtime} --sites sites.toml --channel shuffle --timeout 1s --rounds 5 --seed 3 --json"
        );
        let once = scratch.run(&run).exits(1).json();
        let again = scratch.run(&format!("{run} --retries 20")).exits(0).json();
        for (once, again) in list(&once["rounds"])
            .iter()
            .zip(list(&again["rounds"]))
            .filter(|(once, _)| once["cause"] == "timeout")
        {
            assert_eq!(
                (&once["straggler"]["receiver"], &again["straggler"]["cause"]),
                (&1.into(), &"no-answer".into())
            );
            assert!(
                number(&again["latency_ms"]) > 1000.0 * number(&again["retries"]),
                "{runtime}: {again}"
            );
        }
    }
}

#[test]
fn the_baselines_reach_whom_they_should_and_both_backends_count_the_same_bytes() {
    let [real, simulated] = RUNTIMES.map(|runtime| {
        let flags =
            format!("--runtime {runtime} --receivers 3 --rounds 3 --rtt 0ms --size 10000 --json");
        Scratch::new()
            .run(&format!("sweep baselines {flags}"))
            .exits(0)
            .json()
    });
    for (real, simulated) in list(&real["runs"]).iter().zip(list(&simulated["runs"])) {
        let (copies, readers) = match real["config"]["protocol"].as_str().unwrap() {
            "unicast" => (1.0, 1),
            "broadcast" => (3.0, 3),
            "trusted-party" => (4.0, 1),
            _ => (3.0, 1),
        };
        let bytes = [real, simulated].map(|run| number(&run["traffic"]["link_bytes_per_round"]));
        assert!(
            (bytes[0] / 10_000.0 - copies).abs() < 4.0
                && bytes[0] > copies * 10_000.0
                && (bytes[0] / bytes[1] - 1.0).abs() < 0.01,
            "{bytes:?}"
        );
        for run in [real, simulated] {
            assert_eq!(list(&run["rounds"][0]["actual"]).len(), readers);
            assert_eq!(
                run["anonymity"].is_null(),
                run["config"]["protocol"] != "panini"
            );
            assert!(number(&run["cpu_ms_per_round"]) > 0.0);
        }
    }
    assert_eq!(list(&real["runs"]).len(), 5);
}

#[test]
fn sites_are_refused_where_they_contradict_another_setting() {
    for (flags, reason) in [
        ("--sites mars", "four-continents, or the path"),
        ("--sites four-continents --receivers 3", "the sites have 8"),
        (
            "--sites four-continents --rtt 5ms",
            "a round trip of its own",
        ),
        ("--retries 1 --rate 5", "--retries"),
    ] {
        Scratch::new()
            .run(&format!("run {flags}"))
            .exits(2)
            .says(reason);
    }
}
