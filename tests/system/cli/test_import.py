"""heat2mqtt import: a TVK's USB-stick file."""
import binascii
import struct

import pytest

from harness import ZONE

IDENTITY = (0x00, 10, [b"TVK-01\0\1\1\0"])


def page(hour, volume=0.0):
    body = struct.pack("<4Bf", 26, 1, 15, hour, volume).ljust(254, b"\0")
    return body + struct.pack("<H", binascii.crc_hqx(body, 0xFFFF))


def devdat(*sets):
    """Each set is its kind, block size and blocks."""
    return (b"DEVDAT\1" + bytes([len(sets)])
            + b"".join(struct.pack("<3H", kind, size, len(blocks)) for kind, size, blocks in sets)
            + b"".join(b"".join(blocks) for _, _, blocks in sets))


@pytest.fixture
def run_import(cli, tmp_path):
    def run(content, *options, status=0):
        (tmp_path / "stick.dat").write_bytes(content)
        return cli("import", tmp_path / "stick.dat", "--timezone", ZONE, *options, status=status)
    return run


@pytest.mark.parametrize("name, options", [("hourly", ["--json"]), ("settings_log", ["--semicolon"])])
def test_same_output_as_archive(lab, cli, tmp_path, name, options):
    sim = lab.sim("tvk,fill=5,energy_unit=gj,hourly_cells=13,hourly=30")
    live = cli("archive", *sim.target(), name, "--timezone", ZONE, *options).stdout
    assert len(live.splitlines()) >= 5
    path = tmp_path / "stick.dat"
    for form in {}, {"whole_rings": True}, {"little_endian_registers": True}:
        sim.meter.call("usb_file", path=str(path), **form)
        assert cli("import", path, "--archive", name, "--timezone", ZONE, *options).stdout == live


def test_ring_without_pointers_is_put_in_order(run_import):
    pages = [page(3, 3), page(4, 4), b"\xff" * 256, page(1, 1), page(2, 2)]
    result = run_import(devdat(IDENTITY, (0x10, 256, pages)), "--json", "--from", "15.01.2026 02:00")
    assert [record["values"]["volume_1_delta"] for record in result.json_lines] == [2, 3, 4]
    assert result.json_lines[0]["energy_unit"] == "unknown"
    assert "Gcal or GJ" in result.stderr


def test_corrupt_page_is_reported_and_the_rest_printed(run_import):
    pages = [page(1), page(2)[:-1] + b"?", page(3)]
    result = run_import(devdat(IDENTITY, (0x10, 256, pages)), "--json", status=1)
    assert [record["time"][11:13] for record in result.json_lines] == ["01", "03"]
    assert "checksum" in result.stderr


def test_choice_of_archive(run_import):
    content = devdat(IDENTITY, (0x10, 256, []), (0x11, 256, [page(0)]), (0x12, 256, [page(0)]))
    assert "printing daily; the file holds daily, monthly" in run_import(content).stderr
    assert run_import(content, "--archive", "hourly", "--json").stdout == ""
    assert "holds daily, monthly" in run_import(content, "--archive", "fault_log", status=1).stderr
    assert "no archive \"weekly\"" in run_import(content, "--archive", "weekly", status=2).stderr


@pytest.mark.parametrize("content, offset, cause", [
    (b"", 0, "truncated"),
    (b"PK\3\4 some other file", 0, "DEVDAT"),
    (devdat(IDENTITY, (0x10, 256, [page(1)]))[:-1], 285, "truncated"),
    (devdat(IDENTITY, (0x10, 128, [bytes(128)])), 16, "blocks of 128 bytes"),
    (devdat(IDENTITY, IDENTITY), 14, "twice"),
    (devdat((0x00, 10, [b"VKT-09\0\0\0\0"])), 14, "another device"),
], ids=["empty", "foreign", "cut", "block size", "repeated set", "other device"])
def test_bad_file_gets_offset_and_cause(run_import, content, offset, cause):
    result = run_import(content, status=1)
    assert f"offset {offset}:" in result.stderr and cause in result.stderr
    assert result.stdout == ""


def test_file_that_cannot_be_read(cli, tmp_path):
    assert "No such file" in cli("import", tmp_path / "absent", status=1).stderr
    assert "directory" in cli("import", tmp_path, status=1).stderr
