"""A device's `order`, in place of its model's."""
import pytest

from harness import ROOT

MODEL = """name = "own"; protocol = "modbus";
points = ( { table = "holding"; points = (
  { name = "count"; address = 0; type = "s32"; }, { name = "fixed"; address = 2; type = "u32"; order = "ABCD"; },
  { name = "ratio"; address = 4; type = "f32"; }, { name = "limit"; address = 6; type = "u32"; level = "operate"; }
); } );"""
WORDS = [0xFDE0, 0x001C, 0, 7, 0, 0x3FC0]  # 1900000 and 1.5 with the low word first


@pytest.fixture
def sim(lab):
    sim = lab.sim("--tcp", 0, "generic:1-2")
    for meter in sim.meters:
        meter.poke("holding", 0, WORDS)
    (lab.folder / "models").mkdir()
    (lab.folder / "models/own.cfg").write_text(MODEL)
    return sim


def test_it_holds_for_one_device_in_reads_and_writes_and_can_be_reloaded(lab, mqtt, cli, sim):
    devices = sim.meters[0].device(model="own", order="CDAB"), sim.meters[1].device(model="own")
    gateway = lab.gateway(sim.bus(*devices), models_dir=str(lab.folder / "models"), access={"anonymous": "operate"})
    assert mqtt.wait_for("generic/state").json["values"] == {"count": 1900000, "fixed": 7, "ratio": 1.5}
    assert mqtt.wait_for("generic-2/state").json["values"]["count"] == -35651556
    assert mqtt.command("generic", "set", point="limit", value=0x10002)["status"] == "ok"
    assert sim.meter.peek("holding", 6, 2) == [2, 1]
    assert cli("check", "-c", gateway.config_path).stdout.count(' order = "CDAB";') == 1
    gateway.config["buses"][0]["devices"][1]["order"] = "CDAB"
    gateway.write_config()
    gateway.sighup()
    mqtt.wait_for("generic-2/state", lambda message: message.json["values"]["count"] == 1900000)


def test_float_order_has_the_last_word_on_floats(lab, cli, sim):
    sim.meter.poke("holding", 4, [0x3FC0, 0])
    reading = cli("read", "--port", sim.port, "--model", "own", "--address", 1, "--models-dir", lab.folder / "models",
                  "--order", "CDAB", "--float-order", "ABCD", "--json")
    assert reading.json["values"] == {"count": 1900000, "fixed": 7, "ratio": 1.5}


def test_float_order_holds_for_the_float_within_a_type(lab, cli, sim):
    (lab.folder / "models/own.cfg").write_text("""name = "own"; protocol = "modbus";
      points = ( { table = "holding"; points = (
        { name = "up"; address = 0; type = "u32_f32"; }, { name = "time"; address = 4; type = "hours_minutes"; },
        { name = "down"; address = 6; type = "s32_f32"; level = "operate"; } ); } );""")
    sim.meter.poke("holding", 0, [0, 12, 0x999A, 0x3E99, 0x999A, 0x42C8])  # 12, then 0.3 and 100.3, low word first
    target = ["--port", sim.port, "--model", "own", "--address", 1, "--models-dir", lab.folder / "models",
              "--float-order", "CDAB", "--json"]
    assert cli("read", *target).json["values"] == {"up": 12.3, "time": 100.5}
    assert cli("set", *target, "down", 2.5).json["value"] == 2.5
    assert sim.meter.peek("holding", 6, 4) == [0, 2, 0, 0x3F00]


def test_it_holds_in_records(lab, cli):
    sim = lab.sim("--tcp", 0, "tv7,fill=2")
    (lab.folder / "tv7.cfg").write_text((ROOT / "conf/models/tv7.cfg").read_text().replace('order = "CDAB";', "", 1))
    words = ["archive", *sim.target(), "hourly", "--json"]
    records = cli(*words).json_lines
    assert len(records) == 2
    assert cli(*words, "--models-dir", lab.folder, "--order", "CDAB").json_lines == records
