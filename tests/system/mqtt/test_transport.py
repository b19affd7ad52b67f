"""TLS, WebSockets, passwords, protocol versions and the broker's stated limits."""
import subprocess

import pytest

from aids.delivery import Authority, OldBroker, TlsGreeter, meter, tls_listener, wait_records
from harness import free_port, wait_until


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "authority")


def secure_gateway(lab, listener, scheme="ssl", **tls):
    port, lines = listener
    lab.broker = lab.new_broker(lines)
    return lab.gateway(mqtt={"url": f"{scheme}://localhost:{port}", "tls": tls})


@pytest.mark.parametrize("scheme", ["ssl", "wss"])
def test_tls_with_a_client_certificate(lab, authority, scheme):
    extra = "require_certificate true\n" + "protocol websockets" * (scheme == "wss")
    port, lines = tls_listener(authority, extra=extra)
    lab.broker = lab.new_broker(lines)
    mqtt = lab.collector()
    certificate, key = authority.issue("gateway", password="key-secret")
    tls = {"ca_file": authority.file, "cert_file": certificate, "key_file": key, "key_password": "key-secret"}
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": f"{scheme}://localhost:{port}", "tls": tls},
                          access={"anonymous": "operate"})
    wait_records(mqtt, 3)
    assert mqtt.command("tsrv043", "read")["status"] == "ok"
    assert "key-secret" not in gateway.log and "warning: mqtt" not in gateway.log


@pytest.mark.parametrize("listener, message", [
    ({"name": "another.example"}, "host name mismatch.* not for localhost"),
    ({"days": -1}, "certificate has expired"),
    ({"extra": "require_certificate true"}, "wants a client certificate"),
], ids=["wrong host", "expired", "no client certificate"])
def test_a_tls_failure_is_named_once(lab, authority, listener, message):
    gateway = secure_gateway(lab, tls_listener(authority, **listener), ca_file=authority.file)
    gateway.wait_log(message)
    lab.broker.wait_log("New connection|OpenSSL Error", count=6)
    assert gateway.log.count("cannot connect") == 1 and "heat2mqtt-gw" not in lab.broker.log


def test_an_unknown_authority_is_refused(lab, authority, tmp_path):
    gateway = secure_gateway(lab, tls_listener(authority), ca_file=Authority(tmp_path / "stranger").file)
    gateway.wait_log("certificate is not trusted.*tls.ca_file")


def test_a_wrong_key_password_is_named(lab, authority):
    certificate, key = authority.issue("gateway", password="key-secret")
    gateway = secure_gateway(lab, tls_listener(authority), ca_file=authority.file, cert_file=certificate,
                             key_file=key)
    gateway.wait_log("key cannot be used.*tls.key_password")


def test_tls_to_a_plain_port_is_named(lab, authority):
    url = f"ssl://127.0.0.1:{lab.broker.port}"
    gateway = lab.gateway(mqtt={"url": url, "tls": {"ca_file": authority.file}})
    gateway.wait_log("handshake failed.*speaks TLS")


def test_the_host_check_can_be_switched_off(lab, authority):
    secure_gateway(lab, tls_listener(authority, "another.example"), ca_file=authority.file, verify_host=False)
    lab.collector().wait_value("status", "online")


def test_alpn_and_the_server_name_are_sent(lab, authority):
    greeter = TlsGreeter(authority, "x-amzn-mqtt-ca")
    lab.callback(greeter.close)
    lab.gateway(mqtt={"url": f"ssl://localhost:{greeter.port}",
                      "tls": {"ca_file": authority.file, "alpn": "x-amzn-mqtt-ca"}})
    seen = wait_until(lambda: [client for client in greeter.seen if b"MQTT" in client[2]], "a CONNECT")
    assert seen[0][:2] == ("localhost", "x-amzn-mqtt-ca")


def test_websockets_and_proxy_variables_are_ignored(lab):
    port = free_port()
    lab.broker = lab.new_broker(f"listener {port} 127.0.0.1\nprotocol websockets")
    mqtt = lab.collector()
    lab.gateway(meter(lab)[1], mqtt={"url": f"ws://127.0.0.1:{port}"},
                env={"http_proxy": f"http://127.0.0.1:{free_port()}"})
    wait_records(mqtt, 3)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_wrong_password_is_named_and_a_reload_mends_it(lab, tmp_path, version):
    passwords = tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "site", "right-secret"], check=True)
    lab.broker = lab.new_broker(f"password_file {passwords}", anonymous=False)
    gateway = lab.gateway(mqtt={"user": "site", "password": "wrong-secret", "version": version})
    gateway.wait_log("Not authorized.*user and password")
    gateway.config["mqtt"]["password"] = "right-secret"
    gateway.reload()
    gateway.wait_log(f"connected .* MQTT {version}$")
    assert "-secret" not in gateway.log


@pytest.mark.parametrize("refusal", [OldBroker.refusal, b""], ids=["refuses", "hangs up"])
def test_falls_back_to_311_and_returns_to_5(lab, mqtt, refusal):
    proxy = OldBroker(lab.broker.port)
    lab.callback(proxy.close)
    proxy.refusal = refusal
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url})
    wait_records(mqtt, 3)
    gateway.wait_log("connected .* MQTT 3.1.1")
    proxy.old = False
    proxy.cut()
    gateway.wait_log("connected .* MQTT 5")


def test_the_brokers_limits_are_obeyed(lab):
    lab.broker = lab.new_broker("max_inflight_messages 2\nretain_available false\nmax_keepalive 10")
    mqtt = lab.collector()
    gateway = lab.gateway(meter(lab, hourly=40)[1])
    wait_records(mqtt, 40)
    assert not any(message.retain for message in mqtt.all)
    assert "warning: mqtt" not in gateway.log
    assert lab.broker.log.count("as heat2mqtt-gw") == 2  # the second time with the broker's keep-alive


def test_a_broker_without_qos_1_gets_data_and_a_warning(lab):
    port = free_port()
    lab.broker = lab.new_broker(f"listener {port} 127.0.0.1\nmax_qos 0")
    mqtt = lab.collector()
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": f"tcp://127.0.0.1:{port}"})
    wait_records(mqtt, 3)
    assert "only QoS 0" in gateway.log
