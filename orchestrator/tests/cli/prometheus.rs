//! A real Prometheus scrapes a real run and a real observer, and answers every panel's query.

use std::{fs, path::Path, process::Stdio};

use serde_json::{Value, json};

use crate::harness::{
    Scratch, Signal, command, free_address, have, http_get, list, number, until, wait_until,
};

fn queries(value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) => fields
            .get("expr")
            .and_then(Value::as_str)
            .map(String::from)
            .into_iter()
            .chain(fields.values().flat_map(queries))
            .collect(),
        Value::Array(items) => items.iter().flat_map(queries).collect(),
        _ => vec![],
    }
}

/// The values of a query's series. It has none if the query is wrong.
fn ask(prometheus: &str, query: &str) -> Vec<f64> {
    let query: String = url::form_urlencoded::byte_serialize(query.as_bytes()).collect();
    let Some(answer) = http_get(prometheus, &format!("/api/v1/query?query={query}")) else {
        return vec![];
    };
    let answer: Value = serde_json::from_str(&answer).unwrap();
    list(&answer["data"]["result"])
        .iter()
        .map(|series| series["value"][1].as_str().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn every_panels_query_has_an_answer_and_the_counts_match_the_results() {
    if !have("prometheus --version") || !have("promtool --version") {
        return;
    }
    let scratch = Scratch::new();
    let observer = scratch
        .start("observe --db o.db --runtime process --cover off --interval 200ms --listen 0");
    let mut run = scratch
        .start("run --runtime process --receivers 2 --cover off --rounds 100000 --listen 0 --json");
    let targets = [observer.listening(), run.listening()];
    let config = json!({"global": {"scrape_interval": "500ms"}, "scrape_configs": [{"job_name": "panini", "static_configs": [{"targets": targets}]}]});
    scratch.write("prometheus.yml", config.to_string());
    let address = free_address();
    let _prometheus = scratch.spawn(&mut command(&format!("prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={address}")));
    for counter in [
        "panini_round_latency_seconds_count",
        "panini_probe_latency_seconds_count",
    ] {
        wait_until(|| ask(&address, &format!("changes({counter}[1m]) > 3")).len() == 1);
    }

    for dashboard in ["observer", "run"] {
        let file = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(format!("../dashboards/grafana/{dashboard}.json"));
        let queries = queries(&serde_json::from_slice(&fs::read(file).unwrap()).unwrap());
        assert!(queries.len() > 10);
        for query in queries {
            let values = ask(
                &address,
                &query
                    .replace("$__rate_interval", "1m")
                    .replace("$__range", "5m"),
            );
            assert!(
                !values.is_empty() && values.iter().all(|value| value.is_finite()),
                "{query}: {values:?}"
            );
        }
    }
    assert_eq!(ask(&address, "panini_no_such_metric"), [0.0; 0]);

    // promtool reads the older text format, in which a counter's family has the suffix too.
    for target in &targets {
        let text = http_get(target, "/metrics").unwrap();
        let counters: Vec<&str> = text
            .lines()
            .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
            .collect();
        scratch.write(
            "metrics",
            counters.iter().fold(text.clone(), |text, name| {
                text.replace(&format!(" {name} "), &format!(" {name}_total "))
            }),
        );
        scratch
            .spawn(command("promtool check metrics").stdin(Stdio::from(
                fs::File::open(scratch.path("metrics")).unwrap(),
            )))
            .end()
            .exits(0);
    }

    let scraped = until(|| ask(&address, "panini_round_latency_seconds_sum").pop());
    run.signal(Signal::INT);
    let result = run.end().exits(130).json();
    let mut sums = list(&result["rounds"]).iter().scan(0.0, |sum, round| {
        *sum += number(&round["latency_ms"]) / 1e3;
        Some(*sum)
    });
    assert!(
        sums.any(|sum| (sum - scraped).abs() < 1e-6),
        "the scraped sum is that of the first rounds"
    );
}
