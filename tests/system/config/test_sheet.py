"""`sheet`: devices from a CSV file, as people keep it and as spreadsheets save it."""
import csv
import io
import re
import zipfile

import pytest

from harness import ROOT

HEAD = 'gateway = { id = "gw"; timezone = "Europe/Moscow"; };\nmqtt = { url = "tcp://127.0.0.1:1883"; };\n'
MODEMS = """defaults = { port = "listen://0.0.0.0:5020"; modem = { type = "irz"; }; interval = 3600; };
  columns = ( { title = "Прибор"; key = "model"; }, { title = "IMEI"; key = "modem.id"; },
              { title = "Адрес дома"; key = "name"; }, { title = "Район"; key = "group"; } );"""
ROWS = [["id", "Адрес дома", "Район", "Прибор", "IMEI", "address", "serial", "Ключ"],
        ["lesnaya-12", "ул. Лесная, 12", "Северный", "ТСРВ-043", "861234050000017", "1", "0017001", "у консьержа"],
        ["mira-3", 'ТСЖ "Мир"; пр. Мира, 3', "Южный", "ТВ7", "861234050000025", "1", "", ""],
        ["lesnaya-12-b", "ул. Лесная, 12Б", "Северный", "ТВК-02", "861234050000017", "2", "", "кв. 5"]]
BUSES = """buses = (
  { port = "listen://0.0.0.0:5020"; modem = { type = "irz"; id = "861234050000017"; }; devices = (
    { id = "lesnaya-12"; name = "ул. Лесная, 12"; group = "Северный"; model = "tsrv043"; address = 1;
      serial = "0017001"; interval = 3600; },
    { id = "lesnaya-12-b"; name = "ул. Лесная, 12Б"; group = "Северный"; model = "tvk"; address = 2;
      interval = 3600; } ); },
  { port = "listen://0.0.0.0:5020"; modem = { type = "irz"; id = "861234050000025"; }; devices = (
    { id = "mira-3"; name = "ТСЖ \\"Мир\\"; пр. Мира, 3"; group = "Южный"; model = "tv7"; address = 1;
      interval = 3600; } ); } );"""
WIRED = 'defaults = { port = "tcp://127.0.0.1:4001"; model = "tsrv043"; };'


def saved(rows=ROWS, separator=";", ending="\r\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return out.getvalue()


def settings(result):
    return re.sub(r"(?m)^#.*\n", "", result.stdout)


@pytest.fixture
def check_file(cli, tmp_path):
    def run(text, *options, status=0):
        (tmp_path / "site.cfg").write_text(text)
        return cli("check", "-c", tmp_path / "site.cfg", *options, status=status)
    return run


@pytest.fixture
def check(check_file, tmp_path):
    def run(content, keys=MODEMS, *options, rest="", status=0):
        (tmp_path / "sites.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return check_file(f'{HEAD}sheet = {{ file = "sites.csv"; {keys} }};\n{rest}', *options, status=status)
    return run


def places(result):
    return re.findall(r"sites\.csv: row (\d+)(?:, column (\w+))?", result.stderr)


def test_a_sheet_means_what_its_buses_would_however_it_is_saved(check, check_file):
    expected = settings(check_file(HEAD + BUSES))
    titles, first, second, third = ROWS
    forms = {
        "commas": saved(separator=",").encode(),
        "CSV UTF-8": saved().encode("utf-8-sig"),
        "CSV": saved().encode("cp1251"),
        "MS-DOS": saved().encode("cp866"),
        "Macintosh": saved(ending="\r").encode("mac_cyrillic"),
        "KOI8-R": saved(ending="\n").encode("koi8_r"),
        "Unicode text": saved(separator="\t").encode("utf-16"),
        "big-endian, no mark": saved(separator="\t").encode("utf-16-be"),
        "all quoted": saved(quoting=csv.QUOTE_ALL).rstrip(),
        "sep=": "sep=,\r\n" + saved(separator=","),
        "margins": saved([["", "Узлы учёта, id, на 1 января"], [], ["", ""]]
                         + [row for cells in ROWS for row in (["", *cells[:2], "", *cells[2:], ""], [""] * 11)]),
        "printed": saved([titles, range(1, 9), ["Северный район"], first, titles, second, third, ["Итого:", 3, 2]]),
        "blanks": saved([[f"\u00a0 {cell}\u200b \n" for cell in row] for row in ROWS]),
        "titles": saved([["ID", "АДРЕС\nДОМА", "район", "прибор ", "imei", "Address", "Serial", "Ключ"], *ROWS[1:]]),
        "numbers": saved([titles, [*first[:4], '="861234050000017"', "1,00", "'0017001"],
                          [*second[:4], "861\u00a0234\u00a0050\u00a0000\u00a0025", "01", "-"], third]),
    }
    for name, content in forms.items():
        assert settings(check(content)) == expected, name
    assert settings(check_file(check(saved()).stdout)) == expected


@pytest.mark.parametrize("key, cells", [
    ("interval", {"3 600": "3600", "0,5": "0.5", "1,800.00": "1800", "1.800,00": "1800", "3,6E+03": "3600"}),
    ("alerts.enabled", {"ЛОЖЬ": "false", "нет": "false", "False": "false", "Да": "true", "ИСТИНА": "true"}),
    ("installed", {"05.12.26": '"2026-12-05T00:00:00+03:00"', "05.12.2026 9:30": '"2026-12-05T09:30:00+03:00"',
                   "12/25/2026 1:05 PM": '"2026-12-25T13:05:00+03:00"', "25/12/2026": '"2026-12-25T00:00:00+03:00"',
                   "2026/12/05": '"2026-12-05T00:00:00+03:00"'}),
    ("serial", {"1 712 001": '"1712001"', "0012": '"0012"'}),
])
def test_values_are_read_as_spreadsheets_write_them(check, key, cells):
    result = check(saved([["id", "address", key], *([f"d{n}", n, cell] for n, cell in enumerate(cells, 1))]), WIRED)
    buses = result.stdout.split("buses = (")[1].split("access")[0]
    assert re.findall(rf" {key.split('.')[-1]} = (.*);", buses) == list(cells.values())


def test_cells_add_to_the_defaults_that_suit_their_row(check, check_file):
    keys = """defaults = { port = "listen://0.0.0.0:5020"; modem = { type = "irz"; }; address = 1;
        statement = { supplier = "Сеть"; }; systems = { name = "heating"; energy = 1; supply = 1; return = 2; }; };
      columns = ( { title = "address"; key = "statement.address"; }, { title = "N"; key = "address"; } );"""
    sheet = saved([
        ["id", "model", "port", "modem.id", "modem.allow", "N", "address", "systems.2.name", "systems.2.energy",
         "systems.2.supply", "systems.1.open", "auto_sync", "baud"],
        ["a", "tsrv043", "", "861234050000017", "", "", "Лесная 12", "gvs", 2, 3, "да"],
        ["b", "tsrv043", "", "861234050000017", "10.0.0.0/8, 192.168.0.1", 2, *[""] * 5, "{ threshold = 20; }", 9600],
        ["c", "etr02m", "Tcp://127.0.0.1:4001"]])
    own = 'buses = ( { port = "/dev/none"; devices = ( { id = "own"; model = "tv7"; address = 1; } ); }'
    access = 'access = { users = { name = "u"; level = "none"; signing_key = "0123456789abcdef"; devices = "c"; }; };'
    heating = 'name = "heating"; energy = 1; supply = 1; return = 2;'
    assert settings(check(sheet, keys, rest=own + ");" + access)) == settings(check_file(HEAD + access + own + f""",
      {{ port = "listen://0.0.0.0:5020";
         modem = {{ type = "irz"; id = "861234050000017"; allow = ["10.0.0.0/8", "192.168.0.1"]; }}; devices = (
        {{ id = "a"; model = "tsrv043"; address = 1; statement = {{ supplier = "Сеть"; address = "Лесная 12"; }};
           systems = ( {{ {heating} open = true; }}, {{ name = "gvs"; energy = 2; supply = 3; }} ); }},
        {{ id = "b"; model = "tsrv043"; address = 2; statement = {{ supplier = "Сеть"; }}; baud = 9600;
           systems = {{ {heating} }}; auto_sync = {{ threshold = 20; }}; }} ); }},
      {{ port = "tcp://127.0.0.1:4001"; devices = {{ id = "c"; model = "etr02m"; address = 1; }}; }} );"""))


def test_two_sheets_share_a_bus_and_their_ids(check_file, tmp_path):
    config = f'{HEAD}sheet = ( {{ file = "a.csv"; {WIRED} }}, {{ file = "b.csv"; {WIRED} }} );'
    (tmp_path / "a.csv").write_text("id;address\na;1\n")
    (tmp_path / "b.csv").write_text("address,id\n2,b\n")
    assert "buses: 1, devices: 2" in check_file(config).stdout
    (tmp_path / "b.csv").write_text("address,id\n\n2,a\n")
    told = check_file(config, status=2).stderr
    assert re.search(r'b\.csv: row 3, column B "id": duplicate id .* row 2 of a\.csv', told)


def test_check_lists_every_mistake_once_by_row_and_column(check):
    imei = "8612340500000{:02}".format
    result = check(saved([
        ["Список"], [],
        ["id", "Адрес дома", "Район", "Прибор", "IMEI", "address", "interval", "baud", "parity", "modem.password",
         "installed"],
        ["a", "two\nlines", "", "tsrv043", imei(1), 1, "", "", "", "hunter2"],
        ["b", "", "", "tsrv043", "8,6E+14", 1],
        ["c", "", "", "tsrv043", "8.61234E+14", 1],
        [],
        ["дом 5", "", "", "tsrv043", imei(2), 300, "час", 1, "нет"],
        ["a", "", "", "ТСРВ-044", imei(3), 1, "3.600"],
        ["", "x", "", "", imei(4), 1],
        ["d", "", "", "tsrv043", imei(1), 1, "", "", "", "hunter3"],
        ["e", "#Н/Д", "", "tsrv043", "", "ул. Лесная, 12", "", "", "", "1,23E+11", "01/02/2026"],
        ["f", "", "", "tsrv043", "12345", 1],
        ["g", "ул. Мира", " 3", "", "tsrv043", imei(5), 1, "", "", "", "hunter4", "05.12.2026"]]), status=2)
    assert [row + column for row, column in places(result)] == \
        "5E 6E 8A 8F 8G 8H 8I 9A 9D 9G 10A 10D 11F 11J 12B 12E 12F 12J 12K 13E 14L".split()
    for words in ['row 5, column E "IMEI"', "8,6E+14", "as Text", "row 4 of sites.csv", "statement.address",
                  "21 mistakes"]:
        assert words in result.stderr
    assert not result.stdout and "hunter" not in result.stderr and "E+11" not in result.stderr


def workbook():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return out.getvalue()


def test_a_sheet_that_cannot_be_used_is_told_once_with_its_cure(check):
    two = "id;address\na;1\nb;2\n"
    for content, keys, words in [
        (workbook(), WIRED, "XLSX.*Save As.*CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", WIRED, "XLS workbook"),
        ("", WIRED, "is empty"),
        ("a;1\nb;2\n", WIRED, "no known title"),
        ("id;address;name\na;1;Müller\n".encode("cp1252"), WIRED, "UTF-8"),
        ('id;address;name\na;1;"Мир" ТСЖ\nb;2;"x"\n', WIRED, "row 2, column C: .*quote"),
        ('id;address;name\na;1;"Мир\nb;2;x\n', WIRED, "row 2, column C: .*quote"),
        ("id;address;ID\na;1;b\n", WIRED, 'column C "ID": duplicate: column A'),
        (two, WIRED + 'columns = { title = "Район"; key = "group"; };', 'no column is titled "Район"'),
        (two, WIRED + 'columns = { title = "id"; key = "modle"; };', 'site.cfg:3: key: .*did you mean "model"'),
        (two, 'defaults = { intervall = 1; };', 'site.cfg:3: intervall: .*did you mean "interval"'),
        (two, WIRED.replace("};", "interval = 0; };"), "site.cfg:3: must be from"),
        (two, 'defaults = { port = "/dev/none"; };', "model is missing.*`defaults`"),
        ("id\na\nb\n", WIRED, "address is missing, and no column sets it.*`defaults`"),
        ("id;address;model\na;1;ВКТ-7\n", WIRED, 'unknown model "ВКТ-7". Known'),
        ("id;address;РАЙОН\na;1;ЮГ\n".encode("koi8-r"), WIRED + 'columns = { title = "Район"; key = "group"; };',
         "read as CP1251.*CSV UTF-8"),
        (two + "x" * (16 << 20), WIRED, "limit of 16 MiB"),
        (two + "x\n" * 12000, WIRED, "limit of 12000 rows"),
        (two + ";" * 256 + "x", WIRED, "row 4, column IW: .*256 columns"),
        ("id;address;note\na;1;" + "x" * 4097, WIRED, "row 2, column C: .*4096 bytes"),
    ]:
        lines = check(content, keys, status=2).stderr.splitlines()
        assert len(lines) == 1 and re.search(words, lines[0]), (words, lines)


def test_the_short_result_has_counts_and_warnings(check):
    result = check(saved([[*ROWS[0], "intervall", "Пароль"], [*ROWS[1], 5, "hunter2"], ["Южный район"], *ROWS[2:],
                          ["x", "", "", "tv7", "861234000000000", 1]]).encode("cp1251"), MODEMS, "--short")
    assert len(result.stdout.splitlines()) < 10
    for words in ["CP1251, semicolons", "Notes: Ключ, intervall.", "tsrv043 (1), tv7 (2), tvk (1)",
                  "(none) (1), Северный (2), Южный (1)", "buses: 3, devices: 4"]:
        assert words in result.stdout
    assert places(result) == [("1", "I"), ("1", "J"), ("3", ""), ("6", "E")]
    assert 'the key "interval"' in result.stderr and "rounded" in result.stderr and "hunter2" not in result.stderr


def test_serial_numbers_and_units_as_people_write_them(check):
    result = check("id;address;serial;statement.energy_unit\n"
                   "a;1;Б/Н;Гкал\nb;2;нет;ГДж\nc;3;№ 1712001;gj\nd;4;17 (дубль);\n", WIRED)
    assert re.findall(r'serial = "(.*?)"', result.stdout) == ["1712001", "17 (дубль)"]
    assert result.stdout.count('energy_unit = "GJ"') == 2 and places(result) == [("5", "C")]


def test_the_example_is_sound(cli):
    result = cli("check", "-c", ROOT / "conf/many-buildings.cfg", "--short")
    assert "buses: 4, devices: 5" in result.stdout and not result.stderr


def test_a_reload_restarts_only_the_changed_rows_bus_and_outlives_a_bad_sheet(lab, tmp_path):
    sim = lab.sim("--tcp", 0, "--copies", 2, "tsrv043:1-2,fill=1")
    proxies = [lab.proxy(line.tcp_port) for line in sim.lines]
    sheet, seen = tmp_path / "sites.csv", lab.collector()

    def write(*rows):
        sheet.write_text(saved([["id", "port", "address", "Ключ"], *rows]))

    first, second = (f"tcp://127.0.0.1:{proxy.port}" for proxy in proxies)
    write(["a", first, 1], ["a2", first, 2], ["b", second, 1])
    gateway = lab.gateway(sheet={"file": str(sheet), "defaults": {"model": "tsrv043", "interval": 0.2}})
    seen.wait_for("heat2mqtt/+/a/state")
    seen.wait_for("heat2mqtt/+/b/state")
    write(["a", first, "x"], ["b", second, "y"])
    gateway.sighup()
    gateway.wait_log("not reloaded.*row 2, column C.*and 1 more")
    seen.wait_next("heat2mqtt/+/b/state")
    for words in (["status"], ["backup", "-o", tmp_path / "backup"], ["audit"]):
        assert re.search("warning: .*row 2, column C", lab.cli(*words, "-c", gateway.config_path).stderr)
    write(["Район 1"], ["c", second, 1], ["a2", first, 2], ["a", first, 1, "у консьержа"])
    gateway.sighup()
    seen.wait_for("heat2mqtt/+/c/state")
    seen.wait_next("heat2mqtt/+/a/state")
    gateway.wait_log("row 2: it describes no device")
    assert [proxy.connections for proxy in proxies] == [1, 2]
    gateway.stop()
    write(["a", first, "x"])
    assert "mend it first" in lab.cli("status", "-c", gateway.config_path, status=2).stderr
