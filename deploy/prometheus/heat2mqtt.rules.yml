# Each alert has a `type`, for which heat2mqtt-words.tmpl has the words.
#
# When a gateway dies its series vanish, and its alerts would be reported as over, only to fire again when it is back.
# So what is firing (ALERTS) is kept while the gateway gives no answer, and in its first five minutes.
groups:
  - name: heat2mqtt
    rules:
      # The gateway has judged these already, with its own delays. It also knows when a modem is due, so a meter that is
      # merely offline raises nothing here. A full store is told once, below, and not for each device.
      - alert: Heat2mqttDevice
        expr: |
          heat2mqtt_alert_active{type!="store_full"}
            * on (job, instance, device) group_left (name, group) heat2mqtt_device_info
          or
          max without (alertname, alertstate) (ALERTS{alertname="Heat2mqttDevice", alertstate="firing"})
            and on (job, instance) (up unless heat2mqtt_uptime_seconds > 300)
        annotations:
          detail: >-
            {{ range printf "heat2mqtt_alert_info{job=%q, instance=%q, device=%q, type=%q}"
            $labels.job $labels.instance $labels.device $labels.type | query -}}
            {{ if eq $externalLabels.language "ru" }}{{ .Labels.ru }}{{ else }}{{ .Labels.en }}{{ end }}{{ end }}

      # last_over_time bridges a scrape that fails, which would start the ten minutes again.
      - alert: Heat2mqttGateway
        expr: |
          label_replace(last_over_time(heat2mqtt_destination_connected[3m]) == 0, "type", "broker_lost", "", "")
          or
          label_replace(last_over_time(heat2mqtt_store_full[3m]) == 1, "type", "store_full", "", "")
          or
          label_replace(last_over_time(heat2mqtt_store_writable[3m]) == 0 unless last_over_time(heat2mqtt_store_full[3m]) == 1,
            "type", "store_failed", "", "")
          or
          max without (alertname, alertstate) (ALERTS{alertname="Heat2mqttGateway", alertstate="firing"})
            and on (job, instance) (up unless heat2mqtt_uptime_seconds > 300)
        for: 10m

      # A dead gateway cannot say whose buildings it serves, so that is remembered.
      - record: heat2mqtt:group_devices:count
        expr: |
          count without (device, name, model) (heat2mqtt_device_info{group!=""})
          or
          last_over_time(heat2mqtt:group_devices:count[1d]) and on (job, instance) up == 0

      # A gateway that comes and goes, and misses most scrapes, is down also in the moments when it answers.
      - record: heat2mqtt:down
        expr: |
          up{job=~"heat2mqtt.*"} == 0
          or
          avg_over_time(up{job=~"heat2mqtt.*"}[20m]) < 0.5 and changes(up[20m]) >= 4

      # One alert for the default receiver, and a copy for each of the gateway's groups.
      - alert: Heat2mqttGatewayDown
        expr: |
          heat2mqtt:down
          or
          label_replace(heat2mqtt:group_devices:count and on (job, instance) heat2mqtt:down, "copy", "true", "", "")
        for: 5m
        labels:
          type: gateway_down
