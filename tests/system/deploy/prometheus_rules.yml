# For `promtool test rules`. `tests/run alerting` tries the same rules on a real gateway.
rule_files: [../../../deploy/prometheus/heat2mqtt.rules.yml]
evaluation_interval: 1m
tests:
  - name: the gateway is dead from minute 15 to 44, and comes back knowing nothing for two minutes
    interval: 1m
    external_labels: { language: ru }
    input_series:
      - series: up{job="heat2mqtt", instance="gw"}
        values: 1x14 0x29 1x20
      - series: up{job="node", instance="other"}
        values: 0x65
      - series: heat2mqtt_uptime_seconds{job="heat2mqtt", instance="gw"}
        values: 9000+60x14 stale _x29 10+60x20
      - series: heat2mqtt_device_info{job="heat2mqtt", instance="gw", device="a", name="A", group="North", model="tv7"}
        values: 1x14 stale _x29 1x20
      - series: heat2mqtt_device_info{job="heat2mqtt", instance="gw", device="away", name="Away", model="tv7"}
        values: 1x14 stale _x29 1x20
      - series: heat2mqtt_device_online{job="heat2mqtt", instance="gw", device="away"}
        values: 0x14 stale _x29 0x20
      - series: heat2mqtt_alert_active{job="heat2mqtt", instance="gw", device="a", type="power"}
        values: 1x14 stale _x31 1x8 stale
      - series: heat2mqtt_alert_info{job="heat2mqtt", instance="gw", device="a", type="power", en="Flat", ru="Села"}
        values: 1x14 stale
      - series: heat2mqtt_alert_active{job="heat2mqtt", instance="gw", device="a", type="store_full"}
        values: 1x14 stale
      - series: heat2mqtt_store_full{job="heat2mqtt", instance="gw"}
        values: 1x14 stale _x29 0x20
      - series: heat2mqtt_destination_connected{job="heat2mqtt", instance="gw", destination="default"}
        values: 1x13 0 stale _x29 0 1x19
    alert_rule_test:
      - eval_time: 14m
        alertname: Heat2mqttDevice
        exp_alerts:
          - exp_labels: { job: heat2mqtt, instance: gw, device: a, name: A, group: North, type: power }
            exp_annotations: { detail: Села }
      - { eval_time: 19m, alertname: Heat2mqttGatewayDown }
      - eval_time: 44m
        alertname: Heat2mqttGatewayDown
        exp_alerts:
          - exp_labels: { job: heat2mqtt, instance: gw, type: gateway_down }
          - exp_labels: { job: heat2mqtt, instance: gw, type: gateway_down, group: North, copy: "true" }
      - eval_time: 46m
        alertname: Heat2mqttGateway
        exp_alerts:
          - exp_labels: { job: heat2mqtt, instance: gw, type: store_full }
    promql_expr_test:
      # It has fired at each evaluation from minute 0 to 55.
      - expr: sum(count_over_time(ALERTS{alertname="Heat2mqttDevice", alertstate="firing"}[2h]))
        eval_time: 60m
        exp_samples: [{ labels: "{}", value: 56 }]
      - { expr: ALERTS, eval_time: 60m }

  - name: a gateway that answers one scrape in five is down
    interval: 1m
    input_series:
      - {series: 'up{job="heat2mqtt", instance="a"}', values: "1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1"}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing", type="gateway_down"})', eval_time: 25m, exp_samples: [{value: 1}]}

  - name: a scrape that fails now and then hides no lost broker, and is no dead gateway
    interval: 1m
    input_series:
      - {series: 'up{job="heat2mqtt", instance="a"}', values: "1x5 0 1x5 0 1x5 0 1x5"}
      - series: 'heat2mqtt_destination_connected{job="heat2mqtt", instance="a", destination="default"}'
        values: "0x5 stale 0x5 stale 0x5 stale 0x5"
    promql_expr_test:
      - expr: count by (type) (ALERTS{alertstate="firing"})
        eval_time: 26m
        exp_samples: [{labels: '{type="broker_lost"}', value: 1}]
