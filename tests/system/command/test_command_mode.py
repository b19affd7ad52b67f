"""A point that is absent in the device's present mode is not written: its register holds something else."""
import pytest

from aids.commanding import OPEN, audit

MODE, SENSOR, SHARED = 0, 100, 200
MODEL = """name = "own"; protocol = "modbus";
points = ( { table = "holding"; type = "u16"; level = "operate"; points = (
  { name = "mode"; address = 0; enum = ["room", "outdoor"]; },
  { name = "room_temperature"; address = 200; present_if = "mode == room"; },
  { name = "outdoor_temperature"; address = 200; scale = 0.1; present_if = "mode == outdoor"; },
  { name = "sensor"; address = 100; present_if = "mode == outdoor"; },
  { name = "sensor_offset"; address = 300; present_if = "sensor == 1"; },
  { name = "either"; address = 400; present_if = "mode == outdoor || forced"; },
  { name = "forced"; address = 500; },
  { name = "lenient"; address = 700; present_if = "mode == room || mode == unread"; },
  { name = "spare"; address = 800; present_if = "sensor == unread"; },
  { name = "after_reset"; address = 900; present_if = "reset && mode == room"; },
  { name = "reset"; address = 600; role = "action"; present_if = "mode == outdoor"; }
); } );"""


@pytest.fixture
def site(lab, mqtt):
    """The gateway has read the mode `room`, and will not look again by itself."""
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "own.cfg").write_text(MODEL)
    sim = lab.sim("--tcp", 0, "generic")
    sim.meter.poke("holding", SHARED, [21])
    gateway = lab.gateway(sim.bus(sim.meter.device(id="d", model="own", interval=3600)),
                          models_dir=str(lab.folder / "models"), access=OPEN)
    mqtt.wait_for("d/settings")
    return sim.meter, gateway


def test_the_mode_is_read_just_before_the_write(lab, mqtt, site):
    meter, gateway = site
    assert mqtt.command("d", "set", point="outdoor_temperature", value=5)["status"] == "invalid"
    assert mqtt.command("d", "set", point="reset", value=1)["status"] == "invalid"
    since = mqtt.mark()
    meter.poke("holding", MODE, [1])
    meter.poke("holding", SHARED, [35])
    result = mqtt.command("d", "set", point="room_temperature", value=22)
    assert result["status"] == "invalid" and "mode == room" in result["error"] and "previous" not in result
    assert mqtt.wait_for("d/settings", since=since).json["values"]["outdoor_temperature"] == 3.5
    console = ["set", "-c", gateway.config_path, "d", "room_temperature", 22, "--confirm"]
    assert "present mode" in lab.cli(*console, status=2).stderr
    assert not meter.writes()

    meter.poke("holding", MODE, [0])
    assert mqtt.command("d", "set", point="room_temperature", value=22)["status"] == "ok"
    meter.poke("holding", MODE, [1])
    gateway.stop()
    assert "present mode" in lab.cli(*console, status=2).stderr
    assert len(meter.writes()) == 1
    assert [row["status"] for row in audit(lab, gateway) if row["point"] == "room_temperature"] == [
        "invalid", "invalid", "ok", "invalid"]


def test_a_mode_that_is_itself_absent_decides_nothing(mqtt, site):
    meter, _ = site
    meter.poke("holding", SENSOR, [1])
    result = mqtt.command("d", "set", point="sensor_offset", value=3)
    assert result["status"] == "invalid" and "sensor has no valid value" in result["error"]
    assert mqtt.command("d", "set", point="mode", value="outdoor")["status"] == "ok"
    assert mqtt.command("d", "set", point="sensor_offset", value=3)["status"] == "ok"


def test_nothing_is_written_while_the_mode_cannot_be_read(mqtt, site):
    meter, _ = site
    meter.fault("missing_register", address=MODE)
    for point in ("room_temperature", "either"):
        result = mqtt.command("d", "set", point=point, value=22)
        assert result["status"] == "failed" and "mode, which says whether" in result["error"]
    assert not meter.writes()
    meter.poke("holding", 500, [1])
    assert mqtt.command("d", "set", point="either", value=22)["status"] == "ok"


def test_only_a_refusal_makes_a_mode_unread(mqtt, site):
    meter, _ = site
    assert mqtt.command("d", "set", point="spare", value=1)["status"] == "invalid"
    meter.poke("holding", MODE, [1])
    for code in (6, 11):
        meter.fault("missing_register", address=MODE, code=code)
        assert mqtt.command("d", "set", point="lenient", value=1)["status"] == "unreachable"
        meter.line.clear_faults()
    assert not meter.writes()
    meter.fault("missing_register", address=MODE)
    assert mqtt.command("d", "set", point="lenient", value=1)["status"] == "ok"


def test_an_action_in_the_condition_does_not_stand_against_a_write(mqtt, site):
    meter, _ = site
    assert mqtt.command("d", "set", point="after_reset", value=1)["status"] == "ok"
    meter.poke("holding", MODE, [1])
    assert mqtt.command("d", "set", point="after_reset", value=2)["status"] == "invalid"
