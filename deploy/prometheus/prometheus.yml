# For /etc/prometheus/prometheus.yml. docs/notifications.md has the steps.
global:
  scrape_interval: 1m
  scrape_timeout: 30s
  evaluation_interval: 1m
  external_labels:
    language: en # of the messages: en or ru

rule_files:
  - heat2mqtt.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

# The rules watch each job whose name starts with heat2mqtt. Messages call a gateway by its `instance`.
scrape_configs:
  - job_name: heat2mqtt
    static_configs:
      - targets: ["127.0.0.1:8080"]
        labels: { instance: site-7 }

  # Gateways with web.login and web.tls. Give this user no `devices` list, or it sees no broker and no store.
  - job_name: heat2mqtt-https
    scheme: https
    basic_auth:
      username: prometheus
      password_file: heat2mqtt.password
    tls_config:
      ca_file: /etc/ssl/certs/ca-certificates.crt # or the gateway's own certificate, if it signed that itself
    static_configs:
      - targets: [] # such as ["site-8.example.org:8443"]
        labels: { instance: site-8 }
