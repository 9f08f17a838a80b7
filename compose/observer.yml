# The Nym latency observer, with Prometheus and Grafana. Build the image first:
#
#   orchestrator image
#   docker compose -p panini-observer -f compose/observer.yml up -d
#
# Ports, on 127.0.0.1 only: 9464 the observer's page, 9090 Prometheus, 3000 Grafana.
services:
  observer:
    image: ${PANINI_IMAGE:-panini-testbed:latest}
    command:
      - observe
      - --db
      - /data/observer.db
      - --listen
      - 0.0.0.0:9464
      - --runtime
      - process
      - --network
      - ${PANINI_NETWORK:-local}
      - --interval
      - ${PANINI_INTERVAL:-10m}
    user: "65534:65534"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # The observer starts child processes, and something must reap them.
    init: true
    tmpfs: [/tmp]
    volumes: ["observer:/data"]
    ports: ["127.0.0.1:9464:9464"]
    restart: unless-stopped
    stop_grace_period: 20s
    logging: &bounded-logs
      driver: json-file
      options: {max-size: 10m, max-file: "3"}

  prometheus:
    image: prom/prometheus:v2.53.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Docker Desktop defines this name itself; on Linux it has to be asked for.
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped
    logging: *bounded-logs

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      # Everything is provisioned, so there is no account and no password: visitors can only view.
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/panini/observer.json
      # Each of these would contact an outside server.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_ANALYTICS_FEEDBACK_LINKS_ENABLED: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PLUGIN_ADMIN_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - ../dashboards/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../dashboards/grafana:/etc/panini:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    restart: unless-stopped
    logging: *bounded-logs

volumes:
  observer: {}
  prometheus: {}
