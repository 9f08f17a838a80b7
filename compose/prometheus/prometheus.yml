global:
  scrape_interval: 15s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: panini-observer
    static_configs:
      - targets: ["observer:9464"]

  # An `orchestrator run --listen` on the host. It is down between runs, which is no fault.
  - job_name: panini-run
    # A run may last only seconds.
    scrape_interval: 2s
    static_configs:
      - targets: ["host.docker.internal:9465"]
