"""Removing entities must not clear the device: Home Assistant would drop the message that brings it back."""
TOPIC = "homeassistant/device/gw/tsrv043/config"


def test_entities_are_removed_without_the_device_when_messages_must_be_small(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(), home_assistant={"enabled": True}, access={"anonymous": "setup"},
                          mqtt={"max_payload": 30000})
    old = mqtt.wait_for(TOPIC).json["components"]
    since = mqtt.mark()
    gateway.config["access"]["anonymous"] = "none"
    gateway.reload()
    removal, new = mqtt.wait_count(TOPIC, 2, since=since)[:2]
    assert 0 < len(removal.payload) <= 30000
    gone = {key for key, component in removal.json["components"].items() if list(component) == ["platform"]}
    assert gone and gone == old.keys() - new.json["components"].keys()
