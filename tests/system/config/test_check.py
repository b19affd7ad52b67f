"""`heat2mqtt check`: what a configuration may say, and how a mistake is told."""
import re

import pytest

from harness import ROOT, free_port, wait_until

TEMPLATE = """gateway = {{ id = "gw"; timezone = "Europe/Moscow"; {gateway} }};
mqtt = {{ url = "{url}"; {mqtt} }};
buses = ( {{ port = "{port}"; {bus}
  devices = (
    {{ id = "{id}"; model = "{model}"; address = {address}; {device} }}
    {devices} ); }}
  {buses} );
{top}
"""
DEFAULTS = dict(gateway="", url="tcp://127.0.0.1:1883", mqtt="", port="/dev/no-such-port", bus="", id="a",
                model="tsrv043", address=1, device="", devices="", buses="", top="")
KEY = 'signing_key = "hunter2-hunter2-hunter2";'


def text(**parts):
    return TEMPLATE.format(**{**DEFAULTS, **parts})


def second(model, address, device_id="b"):
    return f', {{ id = "{device_id}"; model = "{model}"; address = {address}; }}'


def user(keys, level="operate"):
    return f'access = {{ users = ( {{ name = "u"; level = "{level}"; {keys} }} ); }};'


def limit(point, bounds):
    return f'limits = ( {{ point = "{point}"; {bounds} }} );'


@pytest.fixture
def check(cli, tmp_path):
    def run(content, status=0):
        (tmp_path / "site.cfg").write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("check", "-c", tmp_path / "site.cfg", status=status)
    return run


@pytest.mark.parametrize("parts, place, cure", [
    (dict(device="intervall = 5;"), "5: intervall", 'did you mean "interval"'),
    (dict(top="bus = 1;"), "8: bus", 'did you mean "buses"'),
    (dict(device='timezone = "Europe/Moskow";'), "5: timezone", "Europe/Moscow"),
    (dict(model="tsrv0043"), "5: model", 'did you mean "tsrv043"'),
    (dict(id="дом 1"), "5: id", "Latin letters"),
    (dict(id="status"), "5: id", "choose another"),
    (dict(address="010"), "5: address", "leading zero"),
    (dict(address=0), "5: address", "from 1 to"),
    (dict(address=257), "5: address", "from 1 to"),
    (dict(address=4294967297), "5: address", "whole number"),
    (dict(device="interval = 0;"), "5: interval", "must be from"),
    (dict(devices=second("tsrv043", 2, "a")), "6: id", "line 5"),
    (dict(devices=second("tvk", 1)), "6: address", '"a" on line 5'),
    (dict(buses=', { port = "/dev/no-such-port"; }'), "7: port", "line 3"),
    (dict(port="tcp://127.0.0.1"), "3: port", ":"),
    (dict(model="im2300", devices=second("alfalog100m", 2)), "6: devices", "parity"),
    (dict(model="im2300", bus='parity = "odd";'), "5: devices", "parity"),
    (dict(model="im2300", port="tcp://127.0.0.1:4001"), "5: model", "adds_ninth_bit"),
    (dict(model="im2300", port="modbus-tcp://127.0.0.1:502"), "5: model", "rfc2217://"),
    (dict(model="etr02m", port="modbus-tcp://127.0.0.1:502"), "5: model", "does not speak Modbus"),
    (dict(model="etr02m", device="password = 1234;"), "5: password", "double quotes"),
    (dict(model="etr02m", device='password = "123";'), "5: password", "four digits"),
    (dict(model="tvk", device='password = "hunter2hunter2";'), "5: password", "8 characters"),
    (dict(model="im2300", device='password = "65536";'), "5: password", "65535"),
    (dict(device='password_file = "absent";'), "5: password_file", "No such file"),
    (dict(model="etr02m", device=limit("circuit_1_setpoint", "max = 90;")), "5: max", "only narrow"),
    (dict(model="etr02m", device=limit("circuit_1_setpont", "max = 60;")), "5: point", "circuit_1_setpoint"),
    (dict(device=limit("temperature_1", "max = 60;")), "5: point", "no writable point"),
    (dict(device="auto_sync = { threshold = 60; max_step = 30; };"), "5: max_step", "raise max_step"),
    (dict(mqtt='prefix = "heat/#";'), "2: prefix", "wildcards"),
    (dict(url="http://me:hunter2@127.0.0.1"), "2: url", "tcp://"),
    (dict(url="tcp://me:hunter2@127.0.0.1:99999"), "2: url", "65535"),
    (dict(mqtt="tls = { };"), "2: url", "not encrypted"),
    (dict(url="ssl://127.0.0.1", mqtt='tls = { ca_file = "absent.pem"; };'), "2: ca_file", "No such file"),
    (dict(mqtt='password = "hunter2";'), "2: password", "add user"),
    (dict(top=user('password_hash = "hunter2";')), "8: password_hash", "heat2mqtt passwd"),
    (dict(top=user('signing_key = "hunter2";')), "8: signing_key", "16 characters"),
    (dict(top=user("")), "8: users", "password_hash"),
    (dict(top=user(KEY, "console")), "8: level", "unknown value"),
    (dict(top=user(KEY + 'devices = ["b"];')), "8: devices", 'no device has the id "b"'),
    (dict(top='web = { address = "127.0.0.1:80"; };'), "8: address", "without a port"),
    (dict(top='models_dir = "absent";'), "8: models_dir", "create it"),
])
def test_a_mistake_is_named_with_its_line_and_cure(check, parts, place, cure):
    result = check(text(**parts), status=2)
    assert f"site.cfg:{place}: " in result.stderr and cure in result.stderr
    assert "hunter2" not in result.stderr and not result.stdout


@pytest.mark.parametrize("parts", [
    dict(devices=second("etr02m", 1) + second("im2300", 1, "c"), bus='parity = "none";'),
    dict(model="im2300", port="tcp://127.0.0.1:4001", bus="adds_ninth_bit = true;"),
    dict(model="im2300", device='password = "65535";' + limit("temperature_1_max_setpoint", "max = 90;")),
    dict(model="tvk", device='password = "Пароль12";'),
    dict(device='password = "1234";', top=user('password_hash = "$6$...";')),
])
def test_what_is_sound_is_accepted(check, parts):
    assert "valid" in check(text(**parts)).stdout


def test_a_link_and_its_target_are_one_port(check, tmp_path):
    (tmp_path / "tty").touch()
    (tmp_path / "link").symlink_to("tty")
    content = text(port=tmp_path / "tty", buses=f', {{ port = "{tmp_path}/link"; }}')
    assert "duplicate port" in check(content, status=2).stderr


def test_files_as_people_save_them_give_the_clean_result(check):
    clean = text(device='name = "ИТП №1"; interval = 0.5; archive_interval = 10.0;')
    expected = check(clean).stdout
    assert 'name = "ИТП №1";' in expected and "interval = 0.5;" in expected
    for variant in (
        clean.replace("\n", "\r\n").encode("utf-8-sig"), clean.encode("utf-16"), clean.encode("utf-16-be"),
        clean.encode("cp1251"), re.sub(r'"(.*?)"', r"“\1”", clean), clean.replace(" = ", "\u00a0= "),
        clean.replace("0.5", "0,5").replace("10.0", "10"),
        clean.replace("tsrv043", "TSRV-043").replace("tcp://", "mqtt://"),
    ):
        assert check(variant).stdout == expected


def test_no_secret_is_printed(check, tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    result = check(text(url="wss://me:hunter2@127.0.0.1/mqtt?token=hunter2",
                        mqtt='tls = { key_password = "hunter2"; };', device='password_file = "secret";',
                        top=user(KEY + 'password_hash = "$6$hunter2$hunter2";')))
    assert "hunter2" not in result.stdout + result.stderr
    assert result.stdout.count('"(hidden)"') == 5
    assert "hunter2" not in check(text(mqtt='format = "thingsboard"; user = "hunter2";')).stdout


def test_a_running_gateway_logs_a_url_without_its_secrets(lab):
    shown = f"ws://127.0.0.1:{free_port()}/mqtt"
    gateway = lab.gateway(mqtt={"url": shown.replace("//", "//me:hunter2@") + "?token=hunter2"})
    wait_until(lambda: shown in gateway.log, "the failed connection to be logged")
    assert "hunter2" not in gateway.log


def test_a_secret_file_may_come_from_windows(check, tmp_path):
    (tmp_path / "secret").write_bytes("0042\r\n".encode("utf-16"))
    content = text(model="etr02m", device='password_file = "secret";')
    check(content)
    (tmp_path / "secret").write_text("0042\nand more\n")
    assert "several lines" in check(content, status=2).stderr


def test_what_is_printed_reads_back_the_same(check, tmp_path):
    device = 'name = "a \\"b\\" \\\\ c\\n"; auto_sync = { };' + limit("circuit_1_setpoint", "min = 40;")
    printed = check(text(gateway='state_dir = "state"; backfill_days = 2.5;', model="etr02m", device=device,
                         top="web = { port = 9000; };")).stdout
    assert f'state_dir = "{tmp_path.resolve()}/state";' in printed and "backfill_days = 2.5;" in printed
    assert check(printed).stdout == printed


def test_the_example_is_valid_with_and_without_its_options(check, tmp_path):
    example = (ROOT / "conf/heat2mqtt.cfg").read_text()
    assert "devices: 0" in check(example).stdout
    (tmp_path / "models").mkdir()
    uncommented = re.sub(r"^( *)# ", r"\1", example.split("\n\n", 1)[1], flags=re.MULTILINE)
    assert "devices: 2" in check(uncommented).stdout


def test_the_manual_names_every_key():
    sources = "".join(path.read_text() for path in (ROOT / "src/config").rglob("*.c"))
    keys = set(re.findall(r'"(\w+)"', "".join(re.findall(r"KEYS\((.*?)\)", sources, re.DOTALL))))
    assert "settings_interval" in keys
    words = set(re.findall(r"\w+", (ROOT / "docs/configuration.md").read_text()))
    assert not {key for key in keys if key not in words and key.removesuffix("_file") not in words}
