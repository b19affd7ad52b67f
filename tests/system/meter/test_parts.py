"""A value whose parts come in different replies, from a device that moves on between them."""
import socketserver
import struct
import threading

import pytest

FAR = 1000  # too far for one request
PLUS = '{ name = "total"; address = %d; plus = "part"; }, { name = "part"; address = %d; scale = 0.001; }'
EXPONENT = '{ name = "total"; address = %d; exponent = "part"; }, { name = "part"; address = %d; type = "s16"; }'
UNITS = """{ name = "total"; address = %d; points = ( { unit = "kWh"; present_if = "part == 1"; },
           { unit = "MWh"; scale = 1000; present_if = "part == 2"; } ); }, { name = "part"; address = %d; }"""


@pytest.fixture
def read(lab):
    """Reads a device that takes the next of `moments`, (value, part), for each request, and stays at the last."""
    def run(points, value_first, moments, *options):
        addresses = (0, FAR) if value_first else (FAR, 0)
        asked = []

        class Device(socketserver.StreamRequestHandler):
            def handle(self):
                while request := self.rfile.read(12):
                    address, count = struct.unpack(">HH", request[8:])
                    held = dict(zip(addresses, moments[min(len(asked), len(moments) - 1)]))
                    asked.append(address)
                    words = struct.pack(f">{count}h", *(held[address + n] for n in range(count)))
                    self.wfile.write(request[:4] + struct.pack(">H", 3 + len(words)) + request[6:8]
                                     + bytes([len(words)]) + words)

        (lab.folder / "own.cfg").write_text(f"""name = "own"; protocol = "modbus";
            points = ( {{ table = "input"; type = "u16"; points = ( {points % addresses} ); }} );""")
        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Device) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            try:
                result = lab.cli("read", "--port", f"modbus-tcp://127.0.0.1:{server.server_address[1]}", "--model",
                                 "own", "--address", 1, "--models-dir", lab.folder, "--json", *options)
            finally:
                server.shutdown()
        return result.json["values"]["total"], len(asked)

    return run


@pytest.mark.parametrize("value_first", [True, False])
@pytest.mark.parametrize("carry_after", [1, 2, 3, 4, 5])
def test_a_carry_between_two_requests_gives_a_value_that_the_device_held(read, value_first, carry_after):
    moments = [divmod(13000 - carry_after + n, 1000) for n in range(7)]
    total, requests = read(PLUS, value_first, moments)
    assert 12.995 <= total <= 13.005 and requests <= 6


@pytest.mark.parametrize("value_first", [True, False])
def test_a_change_of_range_between_two_requests_gives_no_tenfold_value(read, value_first):
    assert read(EXPONENT, value_first, [(9999, -2), (1000, -1)])[0] == 100


@pytest.mark.parametrize("value_first", [True, False])
def test_a_change_of_unit_between_two_requests_gives_no_value_in_the_old_one(read, value_first):
    assert read(UNITS, value_first, [(5000, 1), (5, 2)])[0] in (5000, None)


@pytest.mark.parametrize("value_first", [True, False])
@pytest.mark.parametrize("points, moments", [(UNITS, [(5000, 1), (5, 2)]), (EXPONENT, [(5000, 0), (5, 3)])])
def test_nor_is_a_setting_torn(read, value_first, points, moments):
    settings = points.replace('name = "total";', 'name = "total"; role = "setting";')
    assert read(settings, value_first, moments, "--settings")[0] in (5000, None)


def test_a_range_that_will_not_hold_still_gives_null(read):
    assert read(EXPONENT, True, [(9999, -2), (1000, -1), (1001, -1), (9998, -2), (9997, -2), (1002, -1)]) == (None, 6)


def test_a_total_that_runs_faster_than_the_line_is_still_given(read):
    total, requests = read(PLUS, True, [(10 * n, 100 * n) for n in range(1, 7)])
    assert 10.1 <= total <= 60.6 and requests == 6


def test_a_whole_part_that_holds_still_costs_one_more_request(read):
    assert read(PLUS, True, [(12, 250), (12, 251), (12, 252)]) == (12.251, 3)
