# For /etc/prometheus/alertmanager.yml. It holds secrets: let only the user prometheus read it.
# docs/notifications.md has the steps.
global:
  smtp_smarthost: mail.example.org:587
  smtp_from: heat2mqtt@example.org
  smtp_auth_username: heat2mqtt@example.org
  smtp_auth_password: the-mail-password
  telegram_api_url: https://api.telegram.org

templates:
  - heat2mqtt*.tmpl

route:
  receiver: default
  # One message holds all of a receiver's buildings that have the same trouble. The templates rely on `type` here.
  group_by: [type]
  group_wait: 1m
  group_interval: 5m
  repeat_interval: 24h
  routes:
    # One for each group that has people of its own. (?i) ignores letter case, as the gateway does.
    - matchers: ['group =~ "(?i)North"']
      receiver: north

    # Keep this last. The default receiver hears of a dead gateway once, and needs no copy for each remaining group.
    - matchers: ['copy = "true"']
      receiver: nobody

receivers:
  # The messages are plain text, so nothing in a building's name can be taken for markup.
  - name: default
    email_configs:
      - &mail
        to: dispatcher@example.org
        send_resolved: true
        headers: { Subject: '{{ template "heat2mqtt.subject" . }}' }
        text: '{{ template "heat2mqtt.mail" . }}'
        html: ""
    telegram_configs:
      - &telegram
        chat_id: -1001000000001
        bot_token: "123456:the-bot-token"
        send_resolved: true
        message: '{{ template "heat2mqtt.telegram" . }}'
        parse_mode: ""

  - name: north
    email_configs:
      - { <<: *mail, to: north@example.org }
    telegram_configs:
      - { <<: *telegram, chat_id: -1001000000002 }

  - name: nobody
