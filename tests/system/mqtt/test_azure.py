"""Azure IoT Hub's tokens and sessions."""
import base64
import time

import pytest

from aids.cloud_stand_ins import IotHub
from aids.delivery import meter
from harness import free_port, wait_until

KEY = base64.b64encode(bytes(range(200, 232))).decode()


def start(lab, url, **keys):
    tsrv, bus = meter(lab)
    destination = {"url": url, "format": "azure", "max_rate": 0, **keys}
    return tsrv, lab.gateway(bus, mqtt=destination, access={"anonymous": "operate"})


@pytest.mark.parametrize("size", [16, 32, 64])
def test_tokens_are_made_from_the_key(lab, size):
    hub = IotHub(lab, base64.b64encode(bytes(range(150, 150 + size))).decode())
    _, gateway = start(lab, hub.url, device_key=hub.key)
    wait_until(lambda: hub.kinds("archive"), "a record")
    assert hub.key not in gateway.log + lab.cli("check", "-c", gateway.config_path).stdout


def test_tokens_are_renewed_without_a_loss(lab):
    hub = IotHub(lab, KEY)
    tsrv, _ = start(lab, hub.url, device_key=KEY, token_lifetime=5)
    wait_until(lambda: hub.connections >= 2, "a renewal")
    tsrv.append("hourly")
    wait_until(lambda: {record["seq"] for record in hub.kinds("archive")} == {1, 2, 3, 4}, "the records")
    assert hub.expiries[-1] > hub.expiries[0]


def test_a_wrong_key_and_an_expired_token_are_named(lab):
    hub = IotHub(lab, base64.b64encode(b"another key").decode())
    _, gateway = start(lab, hub.url, device_key=KEY)
    gateway.wait_log("check the device key")
    gateway.config["mqtt"].update(device_key=None, password="SharedAccessSignature sr=a&sig=b&se=1700000000")
    gateway.reload()
    gateway.wait_log("SAS token, which has expired")
    assert "has expired" in lab.cli("check", "-c", gateway.config_path).stderr
    gateway.config["mqtt"]["password"] = f"SharedAccessSignature sr=a&sig=b&se={int(time.time()) + 86400}"
    gateway.write_config()
    lab.cli("check", "-c", gateway.config_path)


@pytest.mark.parametrize("keys, cure", [
    ({"device_key": f"HostName=hub;DeviceId=gw;SharedAccessKey={KEY}"}, "not its connection string"),
    ({"device_key": KEY, "password": "x"}, "keep only the device key"),
    ({"device_key": KEY, "format": "native"}, 'format = "azure"'),
    ({"token_lifetime": 600}, "device_key_file"),
])
def test_a_misplaced_key_is_refused(lab, keys, cure):
    gateway = lab.gateway(mqtt={"url": "tcp://127.0.0.1:1", "format": "azure", **keys}, start=False)
    error = lab.cli("check", "-c", gateway.config_path, status=2).stderr
    assert cure in error and KEY not in error


def test_a_command_waits_through_a_disconnection(lab, mqtt):
    proxy = lab.proxy()
    _, gateway = start(lab, proxy.url)
    mqtt.wait_for("devices/gw/messages/events/#", lambda m: "kind=state" in m.topic)
    proxy.target_port = free_port()
    proxy.cut()
    gateway.wait_log("cannot connect")
    mqtt.publish("devices/gw/messages/devicebound/device=tsrv043&command=read", {"id": "waited"})
    proxy.target_port = lab.broker.port
    result = mqtt.wait_for("devices/gw/messages/events/#", lambda m: "kind=result" in m.topic).json
    assert (result["id"], result["status"]) == ("waited", "ok")


def test_all_comes_soon_after_a_spell_of_hang_ups(lab):
    hub = IotHub(lab, KEY)
    hub.hangs_up = True
    _, gateway = start(lab, hub.url, device_key=KEY)
    gateway.wait_log("not delivered: .*hangs up", count=2)
    hub.hangs_up = False
    wait_until(lambda: all(map(hub.kinds, ("status", "meta", "availability", "settings", "state"))),
               "all topics, sooner than the minute for which a guilty one is muted", timeout=50)
