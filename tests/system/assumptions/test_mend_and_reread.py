"""The three steps that the meters' pages give for a mend: edit the model, reload, reread."""
from harness import wait_until
from aids.mending import Unit


def start(lab, unit):
    return lab.gateway(unit.sim.bus(unit.meter.device(archive_interval=3600), baud=57600), models_dir=str(unit.models))


def reload_and_reread(lab, gateway, unit, archive):
    gateway.reload()
    wait_until(lambda: gateway.log.count(": online") == 2, "the bus to start again")
    lab.cli("reread", "-c", gateway.config_path, unit.meter.id, archive)


def test_records_that_failed_their_checksum_come_after_the_mend(lab, mqtt):
    unit = Unit(lab, "tvk,fill=0,hourly=3,crc=high_first", "--tcp", 0)
    gateway = start(lab, unit)
    mqtt.wait_count("tvk/event", 1, lambda m: m.json["type"] == "record_corrupt")
    unit.mend('address = 254; type = "u16"; order = "DCBA"', 'address = 254; type = "u16"; order = "ABCD"')
    reload_and_reread(lab, gateway, unit, "hourly")
    records = [message.json for message in mqtt.wait_count("tvk/archive/hourly", 3)]
    assert sorted(r["start"] for r in records) == [r["start"] for r in unit.meter.records("hourly")]


def test_sums_that_were_misnamed_are_revised_under_their_ids(lab, mqtt):
    unit = Unit(lab, "im2300,fill=0,daily=3,daily_amounts=1")
    unit.mend('daily = "auto"', 'daily = "totals"')
    gateway = start(lab, unit)
    first = [message.json for message in mqtt.wait_count("im2300/archive/daily", 3)]
    unit.mend('daily = "totals"', 'daily = "amounts"')
    reload_and_reread(lab, gateway, unit, "daily")
    revised = [m.json for m in mqtt.wait_count("im2300/archive/daily", 3, lambda m: m.json.get("revision") == 1)]
    amounts = {r["id"]: r["values"]["energy_1_delta"] for r in revised}
    assert amounts == {r["id"]: r["values"]["energy_1"] for r in first}
