apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    editable: false
    jsonData:
      # Grafana makes a rate's window at least four times this, which must span two 15 s scrapes.
      timeInterval: 10s
