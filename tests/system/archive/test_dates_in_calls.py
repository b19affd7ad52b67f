"""Archives behind a modem whose calls hold a few requests. The last request of each call gets no reply."""
import pytest

from harness import free_port

HOURLY = {"interval": 3600, "archive_interval": 3600}


def dial(lab, requests, meter):
    sim = lab.sim("--dial", free_port(), "--modem", f"plain,redial_ms=20,call_requests={requests}", meter)
    return sim, sim.bus(sim.meter.device(**HOURLY))


@pytest.mark.parametrize("requests, options", [(12, "function_72=no"), (5, "function_72=yes"), (5, "function_72=no"),
                                               (6, "function_72=no,missing=stale")])
def test_a_tv7s_readings_and_records_arrive(lab, mqtt, requests, options):
    sim, bus = dial(lab, requests, f"tv7,fill=2,hourly=8,{options}")
    sim.meter.erase_cell("hourly", age=3)
    lab.gateway(bus)
    mqtt.wait_for("tv7/state")
    for archive in ("hourly", "daily", "monthly", "daily_totals"):
        truth = sim.meter.records(archive)
        if archive == "hourly":
            del truth[-4]
        name = "energy_1" if archive == "daily_totals" else "energy_1_delta"
        records = [message.json for message in mqtt.wait_count(f"tv7/archive/{archive}", len(truth))]
        assert [(r["time"], r["values"][name]) for r in records] == [
            (r["time"], pytest.approx(r["values"][name], rel=1e-6)) for r in truth]


@pytest.mark.parametrize("meter, archive", [("tsrv043,fill=0,hourly=12", "hourly"), ("tvk,fill=0,hourly=12", "hourly"),
                                            ("etr02m,fill=12", "temperatures")])
def test_a_rings_records_arrive(lab, mqtt, meter, archive):
    sim, bus = dial(lab, 9, meter)
    lab.gateway(bus)
    records = mqtt.wait_count(f"{sim.meter.id}/archive/{archive}", 12)
    assert [record.json["time"] for record in records] == [record["time"] for record in sim.meter.records(archive)]
