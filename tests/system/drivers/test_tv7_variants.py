"""The built-in TV7 model, untuned, against each behaviour that its sources leave open."""
import itertools
import re
from datetime import datetime, timedelta

import pytest

from aids.tv7_stand_in import Tv7, date
from harness import ROOT, ZONE, wait_until

ARCHIVES = ("hourly", "daily", "monthly", "daily_totals")


def wall(text):
    return datetime.fromisoformat(text[:19])


def export(cli, meter, name, timeout_ms=5000):
    return cli("archive", "--port", meter.port, "--model", "tv7", "--address", 1, name, "--json", "--timezone", ZONE,
               "--timeout-ms", timeout_ms, status=None)


def check_exports(cli, meter, archives=range(4), **options):
    """Each archive has lost its third record."""
    for archive in archives:
        ends = meter.ends[archive]
        meter.lost.add((archive, ends[3]))
        records = export(cli, meter, ARCHIVES[archive], **options).json_lines
        spans = [span for span in zip(ends, ends[1:]) if span[1] != ends[3]]
        assert [(wall(record["start"]), wall(record["end"])) for record in records] == spans
        assert [record["values"]["energy_1" if archive == 3 else "energy_1_delta"] for record in records] == [
            meter.heat(end) - (0 if archive == 3 else meter.heat(start)) for start, end in spans]
    assert meter.writes == {(99, 5)}


@pytest.mark.parametrize("missing", [132, 2, 4, "zeros", "ones", "stale"])
@pytest.mark.parametrize("lacks", [16, 72])
def test_either_way_of_selecting_and_any_sign_of_a_missing_record(cli, lacks, missing):
    with Tv7(lacks=lacks, missing=missing) as meter:
        check_exports(cli, meter, [0, 1])


@pytest.mark.parametrize("options", [{"long": False}, {"tcp": True}, {"tcp": True, "long": False},
                                     {"lacks": 16, "unknown": "ignored"}], ids=str)
def test_function_72_in_each_framing(cli, options):
    with Tv7(**{"lacks": 16, **options}) as meter:
        check_exports(cli, meter, [0])


@pytest.mark.parametrize("lacks", [16, 72])
def test_a_meter_that_is_busy_now_and_then_is_asked_again(cli, lacks):
    with Tv7(lacks=lacks) as meter:
        answer, turns = meter.answer, itertools.cycle([True, False, False, False])
        meter.answer = lambda pdu: bytes([pdu[0] | 0x80, 6]) if next(turns) else answer(pdu)
        check_exports(cli, meter, [0])


@pytest.mark.parametrize("lacks", [16, 72])
def test_one_refusal_does_not_make_a_record_missing(cli, lacks):
    with Tv7(lacks=lacks) as meter:
        answer, refusals, second_hour = meter.answer, iter([3]), bytes([3, 12, 6, 26, 0, 0, 0, 0, 0, 0])
        meter.answer = lambda pdu: (bytes([pdu[0] | 0x80, 3]) if pdu.endswith(second_hour) and next(refusals, 0)
                                    else answer(pdu))
        check_exports(cli, meter, [0])


def test_a_record_that_is_written_long_after_the_clock_made_it_due_comes_at_once(lab, mqtt):
    text = re.sub(r"(first|last)_date = .*|optional = true;", "", (ROOT / "conf/models/tv7.cfg").read_text("utf-8"))
    (lab.folder / "models").mkdir()
    (lab.folder / "models/tv7.cfg").write_text(re.sub(r"cells = \d+", "cells = 8", text), encoding="utf-8")
    with Tv7() as meter:
        meter.lost.add((1, datetime(2026, 3, 12)))
        answer, clock_reads = meter.answer, []
        meter.answer = lambda pdu: clock_reads.extend([1] * pdu.startswith(b"\3\x0D\xD4")) or answer(pdu)
        device = {"id": "d", "model": "tv7", "address": 1, "archive_interval": 0.2, "interval": 3600}
        gateway = lab.gateway({"port": meter.port, "devices": [device]}, models_dir=str(lab.folder / "models"))
        for name, count in zip(ARCHIVES, (5, 4, 5, 5)):
            mqtt.wait_count(f"d/archive/{name}", count)
        clock_reads.clear()
        wait_until(lambda: len(clock_reads) > 6 * len(ARCHIVES), "six more looks at each archive")
        meter.lost.clear()
        assert wall(mqtt.wait_count("d/archive/daily", 5)[-1].json["end"]) == datetime(2026, 3, 12)
        gateway.stop()


@pytest.mark.parametrize("serial, register", [("17001234", 5), (None, 0)], ids=["another unit", "another type"])
def test_no_date_is_written_to_a_device_that_has_taken_the_meters_place(lab, mqtt, serial, register):
    with Tv7() as meter:
        device = {"id": "d", "model": "tv7", "address": 1, "serial": serial, "archive_interval": 0.2,
                  "interval": 3600, "verify_interval": 0}
        gateway = lab.gateway({"port": meter.port, "devices": [device]})
        for name in ARCHIVES:
            mqtt.wait_count(f"d/archive/{name}", 5)
        answer, is_swapped = meter.answer, []

        def swap_between_checks(pdu):
            if pdu.startswith(b"\3\x0A\x80") and not is_swapped:  # the hourly archive's last date
                is_swapped.append(True)
                meter.put(register, bytes(4))
                meter.set_clock(datetime(2026, 3, 12, 11, 30))
                meter.writes.clear()
            return answer(pdu)

        meter.answer = swap_between_checks
        wait_until(lambda: meter.writes and is_swapped or "wrong m" in gateway.log, "a write or a complaint")
        gateway.stop()
        assert meter.writes == set()


@pytest.mark.parametrize("instead", [None, bytes([72 | 0x80, 11])], ids=["silence", "a converter's exception"])
def test_an_hour_whose_reply_was_lost_does_not_pass_for_its_day(lab, mqtt, instead):
    with Tv7(now=datetime(2026, 3, 11, 23, 30), missing="stale") as meter:
        device = {"id": "d", "model": "tv7", "address": 1, "archive_interval": 1}
        gateway = lab.gateway({"port": meter.port, "timeout_ms": 300, "devices": [device]})
        for name in ARCHIVES:
            mqtt.wait_count(f"d/archive/{name}", 5)
        answer, last_hour = meter.answer, bytes([3, 11, 23, 26, 0, 0, 0, 0, 0, 0])
        meter.answer = lambda pdu: (answer(pdu), instead)[pdu.endswith(last_hour)]
        meter.lost.add((1, datetime(2026, 3, 12)))
        meter.set_clock(datetime(2026, 3, 12, 0, 30))
        mqtt.wait_count("d/archive/daily_totals", 6)
        meter.answer = answer
        meter.set_clock(datetime(2026, 3, 13, 0, 30))
        days = mqtt.wait_count("d/archive/daily", 6)
        assert {day.json["values"]["energy_1_delta"] for day in days} == {6}
        gateway.stop()


def test_silence_to_function_72(cli):
    with Tv7(lacks=72, unknown="silent") as meter:
        check_exports(cli, meter, [0], timeout_ms=500)


@pytest.mark.parametrize("dated", ["closing", "bare", "first"])
@pytest.mark.parametrize("billing", [(31, 23), (25, 9)], ids=str)
def test_days_and_months_end_at_the_billing_time_however_they_are_dated(cli, dated, billing):
    with Tv7(dated=dated, billing=billing) as meter:
        check_exports(cli, meter, [1, 2, 3])


@pytest.mark.parametrize("now, short", [(datetime(2026, 10, 5), datetime(2026, 9, 1)),
                                        (datetime(2026, 3, 5), datetime(2026, 2, 1))], ids=["August", "January"])
def test_a_short_month_that_closed_on_the_31st_before_a_shorter_month(cli, now, short):
    with Tv7(now=now) as meter:
        ends = meter.ends[2]
        ends[:ends.index(short)] = [(end - timedelta(days=1)).replace(day=26) for end in ends[:ends.index(short) + 1]]
        meter.put(2682, date(meter.stamp(2, ends[1])))
        meter.put(105, bytes([25, 23]))  # changed back since, so the setting does not name the 31st either
        records = export(cli, meter, "monthly").json_lines
        assert [(wall(record["start"]), wall(record["end"])) for record in records] == list(zip(ends, ends[1:]))


@pytest.mark.parametrize("missing", [132, 2, "zeros"])
def test_a_unit_without_the_archive_of_totals(cli, missing):
    with Tv7(serves_totals=False, missing=missing) as meter:
        result = export(cli, meter, "daily_totals")
        assert (result.returncode, result.stdout) == (0, "")


def test_a_statement_has_counters_and_a_reread_finds_a_lost_day(lab, mqtt, cli):
    with Tv7(days=45, lacks=16) as meter:
        meter.lost.add((1, datetime(2026, 2, 10)))
        device = {"id": "d", "model": "tv7", "address": 1}
        gateway = lab.gateway({"port": meter.port, "devices": [device]}, alerts={"clock_drift": 0})
        mqtt.wait_count("d/archive/daily", 44)
        mqtt.wait_count("d/archive/daily_totals", 45)
        asked = ("statement", "-c", gateway.config_path, "d", "--month", "2026-02", "--json")
        assert not cli(*asked, status=None).json["complete"]
        meter.lost.clear()
        counts = cli("reread", "-c", gateway.config_path, "d", "daily", "--json").json
        assert (counts["late"], counts["revised"]) == (1, 0)
        statement = cli(*asked).json
        per_unit = {"GJ": 1, "Gcal": 4.1868}[statement["energy_unit"]]
        opening, closing = meter.heat(datetime(2026, 2, 1)), meter.heat(datetime(2026, 3, 1))
        assert statement["complete"]
        assert [statement[key]["energy"] * per_unit for key in ("opening", "closing", "total")] == pytest.approx(
            [opening, closing, closing - opening])
        gateway.stop()
