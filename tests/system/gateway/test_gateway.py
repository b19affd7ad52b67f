"""The daemon's life: topics, values, absent parts, reloading and stopping."""
import socket
import struct

from harness import wait_until

OWN_MODEL = """
name = "pump-station"; protocol = "modbus";
points = (
  { table = "holding"; points = (
    { name = "temperature_1"; address = 0; type = "s16"; scale = 0.1; unit = "°C"; },
    { name = "energy_1"; address = 1; type = "u32"; order = "CDAB"; scale = 0.001; unit = "GJ"; },
    { name = "pulses"; address = 3; type = "u64"; },
    { name = "pressure_1"; address = 7; type = "f32"; order = "DCBA"; unit = "MPa"; },
    { name = "tag"; address = 9; type = "string"; length = 4; },
    { name = "mode"; address = 11; type = "u16"; bit = 4; bits = 2; enum = ["off", "auto", "manual"]; },
    { name = "alarm"; address = 11; type = "u16"; bit = 15; },
    { name = "setpoint"; address = 20; type = "u16"; unit = "°C"; level = "operate"; min = 5; max = 75; }
  ); },
  { name = "pump"; table = "coil"; address = 3; }
);
"""


def own_device(lab, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "pump.cfg").write_text(OWN_MODEL, encoding="utf-8")
    sim = lab.sim("--modbus-tcp", 0, "generic")
    pressure = struct.unpack(">HH", struct.pack("<f", 0.617))
    sim.meter.poke("holding", 0, [0xFF85, 0xD687, 0x0012, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE, *pressure,
                                  0x3C62, 0x3E00, 0x8020])
    sim.meter.poke("holding", 20, [55])
    sim.meter.poke("coil", 3, [1])
    device = sim.meter.device(id="own", model="pump-station", interval=0.1)
    return sim, lab.gateway(sim.bus(device), models_dir=str(tmp_path / "models"))


def test_a_users_own_device_from_a_model_file(lab, mqtt, tmp_path):
    own_device(lab, tmp_path)
    state = mqtt.wait_for("own/state").json
    assert state["values"] == {"temperature_1": -12.3, "energy_1": 1234.567, "pulses": 2 ** 64 - 2,
                               "pressure_1": 0.617, "tag": "<b>", "mode": "manual", "alarm": True, "pump": True}
    assert state["energy_unit"] == "GJ"
    assert mqtt.wait_for("own/settings").json["values"] == {"setpoint": 55}
    assert mqtt.wait_for("own/meta").json["points"]["setpoint"].items() >= {"min": 5, "max": 75}.items()


def test_settings_are_sent_again_only_when_they_change(lab, mqtt, tmp_path):
    sim, _ = own_device(lab, tmp_path)
    mqtt.wait_count("own/state", 35)  # the settings are read every 30 intervals
    sim.meter.poke("holding", 20, [60])
    assert [m.json["values"]["setpoint"] for m in mqtt.wait_count("own/settings", 2)] == [55, 60]


def test_retained_topics_reach_a_late_subscriber(lab, mqtt):
    sim = lab.sim("tsrv043,fill=1,serial=1400399")
    lab.gateway(sim.bus(sim.meter.device(name='ИТП "№1"', interval=3600)))
    mqtt.wait_count("tsrv043/archive/+", 4)  # one in each archive; a record still to come would reach `late` live
    mqtt.wait_for("tsrv043/settings")
    late = lab.collector(version=4)
    meta, state, settings = (late.wait_for(f"tsrv043/{topic}").json for topic in ("meta", "state", "settings"))
    assert late.wait_for("status").text == late.wait_for("tsrv043/availability").text == "online"
    assert (meta["model"], meta["name"], meta["serial"]) == ("tsrv043", 'ИТП "№1"', "1400399")
    assert set(meta["archives"]) == {"hourly", "daily", "monthly", "settings_log"}
    assert set(state["values"]) | set(settings["values"]) == set(meta["points"])
    assert state["time"].endswith("+03:00") and state["energy_unit"] == "GJ"
    assert not late.messages("tsrv043/archive/#")


def test_a_total_that_falls_once_is_never_published(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    lab.gateway(sim.bus(baud=57600))
    mqtt.wait_for("tsrv043/state")
    sim.line.fault("zero_total")
    wait_until(lambda: sim.line.stats()["faults"], "the fault to strike")
    mqtt.wait_count("tsrv043/state", 2, since=mqtt.mark())
    totals = [m.json["values"]["energy_1"] for m in mqtt.messages("tsrv043/state")]
    assert totals == sorted(totals) and totals[0] > 0


def test_a_total_that_falls_a_little_is_believed(lab, mqtt, tmp_path):
    sim, _ = own_device(lab, tmp_path)
    mqtt.wait_for("own/state")
    sim.meter.poke("holding", 1, [0, 0x0012])
    assert mqtt.wait_for("own/state", lambda m: m.json["values"]["energy_1"] != 1234.567).json["values"][
        "energy_1"] == 1179.648


def test_a_total_that_stays_down_has_the_serial_number_checked(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    lab.gateway(sim.bus(sim.meter.device(settings_interval=3600, archive_interval=3600), baud=57600))
    mqtt.wait_count("tsrv043/state", 3)
    serial = sim.meter.replace()
    sim.line.fault("zero_total", count=1000)
    assert mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "meter_replaced").json["serial"] == str(serial)


def test_floats_that_are_not_finite_are_null(lab, mqtt):
    sim = lab.sim("--tcp", 0, "--fault", "nan", "tsrv043,fill=0")
    lab.gateway(sim.bus())
    values = mqtt.wait_for("tsrv043/state").json["values"]
    assert values["temperature_1"] is None and values["pressure_1"] is None


def test_absent_port_meter_and_broker_are_logged_once_and_retried(lab):
    lab.broker = lab.new_broker(start=False)
    sim = lab.sim("--pty", "tsrv043,fill=0", "--tcp", 0, "tvk,fill=0")
    sim.lines[0].unplug()
    sim["tvk"].mute()
    gateway = lab.gateway(*sim.buses(timeout_ms=300), gateway={"diagnostics_interval": 0.2})
    gateway.wait_log("tvk: offline")
    lab.broker.start()
    mqtt = lab.collector()
    for device in ("tsrv043", "tvk"):
        mqtt.wait_value(f"{device}/availability", "offline")
    mqtt.wait_for("diagnostics", lambda m: min(d["failures"] for d in m.json["devices"].values()) >= 3)
    assert gateway.log.count("tvk: offline") == gateway.log.count(sim.lines[0].port) == 1
    assert gateway.log.count(lab.broker.url.removeprefix("tcp://")) <= 2  # absent, then connected
    sim.lines[0].replug()
    sim["tvk"].unmute()
    for device in ("tsrv043", "tvk"):
        mqtt.wait_value(f"{device}/availability", "online")


def test_the_daylight_saving_switch_is_compared_with_the_zone(lab):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(sim.meter.device(timezone="Europe/Berlin")))
    assert "Europe/Berlin" in gateway.wait_log("daylight-saving switch is off")


def test_sigterm_does_not_wait_for_a_silent_meter(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043")
    sim.meter.mute()
    gateway = lab.gateway(sim.bus(timeout_ms=120000))  # longer than the harness waits for it to end
    mqtt.wait_value("status", "online")
    assert gateway.stop() == 0
    mqtt.wait_value("status", "offline")


def test_reload_changes_only_what_changed(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,hourly=2", "--tcp", 0, "tvk,fill=0", "--tcp", 0, "etr02m,fill=0")
    kept, removed, added = sim.buses()
    gateway = lab.gateway(kept, removed)
    mqtt.wait_count("tsrv043/archive/hourly", 2)
    mqtt.wait_for("tvk/settings")
    mark = mqtt.mark()

    gateway.config_path.write_text("gateway = { id = ")
    gateway.sighup()
    gateway.wait_log("not reloaded.*cfg:1")
    mqtt.wait_next("tvk/state")

    gateway.config["buses"] = [added, kept]
    gateway.reload()
    mqtt.wait_for("etr02m/state")
    for topic in ("availability", "meta", "state", "settings"):
        mqtt.wait_value(f"tvk/{topic}", "")
    mqtt.wait_next("tsrv043/state")
    assert sim.lines[0].stats()["connections"] == 1
    assert {m.topic.split("/")[-1] for m in mqtt.messages("tsrv043/#", since=mark)} == {"state"}
    assert not mqtt.messages("status", since=mark)


def test_reloads_keep_only_eight_earlier_configurations_alive(lab, mqtt):
    sim = lab.sim("--tcp", 0, "--copies", 11, "alfalog100m")
    gateway = lab.gateway(*sim.buses())
    devices = [bus["devices"][0] for bus in gateway.config["buses"]]
    for device in devices:
        mqtt.wait_for(f"{device['id']}/meta")
    for device in devices[2:]:
        device["name"] = "renamed"
        gateway.reload()
        wait_until(lambda: mqtt.messages(f"{device['id']}/meta")[-1].json["name"] == "renamed", "the new name")
    gateway.wait_log("restarting 1 unchanged bus")
    wait_until(lambda: [line.stats()["connections"] for line in sim.lines] == [1, 1, *[2] * 7, 3, 2], "one restart")
    mqtt.wait_next(f"{devices[-2]['id']}/state")


def test_systemd_hears_of_readiness_health_reload_and_stop(lab, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{tmp_path}"[:100])
        manager.settimeout(60)

        def hear(state):
            while manager.recv(100) != state:
                pass

        gateway = lab.gateway(env={"NOTIFY_SOCKET": f"@{tmp_path}"[:100], "WATCHDOG_USEC": 400000})
        assert manager.recv(100) == b"READY=1"
        hear(b"WATCHDOG=1")
        gateway.sighup()
        hear(b"RELOADING=1")
        hear(b"READY=1")
        gateway.stop()
        hear(b"STOPPING=1")
