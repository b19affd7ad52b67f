"""tests/run office: the gateway reads a sheet as LibreOffice really saves it."""
import re
import subprocess

import pytest

CONFIG = """gateway = {{ id = "gw"; timezone = "UTC"; }}; mqtt = {{ url = "tcp://127.0.0.1"; }};
sheet = {{ file = "{}"; defaults = {{ port = "listen://0.0.0.0:5020"; modem = {{ type = "irz"; }}; address = 1; }};
  columns = ( {{ title = "Адрес дома"; key = "name"; }}, {{ title = "Прибор"; key = "model"; }},
              {{ title = "IMEI"; key = "modem.id"; }} ); }};"""
SPACES = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{kind}:1.0"' for name, kind in [
    ("office", "office"), ("table", "table"), ("text", "text"), ("style", "style"), ("number", "datastyle")])
FORMATS = {
    "grouped": ("number", '<number:number number:decimal-places="2" number:min-decimal-places="2" '
                          'number:min-integer-digits="1" number:grouping="true"/>'),
    "short": ("number", '<number:scientific-number number:decimal-places="1" number:min-integer-digits="1" '
                        'number:min-exponent-digits="2"/>'),
    "flag": ("boolean", "<number:boolean/>"),
    "day": ("date", '<number:day number:style="long"/><number:text>.</number:text><number:month number:style="long"/>'
                    "<number:text>.</number:text><number:year/>")}


def text(words):
    lines = "".join(f"<text:p>{line}</text:p>" for line in words.split("\n"))
    return f'<table:table-cell office:value-type="string">{lines}</table:table-cell>'


def typed(value, style="Default", kind="float"):
    attribute = "value" if kind == "float" else f"{kind}-value"
    return f'<table:table-cell table:style-name="{style}" office:value-type="{kind}" office:{attribute}="{value}"/>'


def save(folder, target, imei_style="Default"):
    """A Russian workbook, converted as `soffice --convert-to TARGET` does."""
    rows = [[text("Узлы учёта")], [text("")],
            map(text, ["id", "Адрес\nдома", "Прибор", "IMEI", "serial", "interval", "alerts.enabled", "installed"]),
            [*map(text, ["a", 'ТСЖ "Мир"; ул. Лесная,\n12', "ТСРВ-043"]), typed(861234050000014, imei_style),
             text("0017001"), typed(3600.5, "grouped"), typed("false", "flag", "boolean"),
             typed("2026-12-05", "day", "date")]]
    styles = "".join(f'<number:{kind}-style style:name="n{name}" number:language="ru" number:country="RU">{parts}'
                     f'</number:{kind}-style><style:style style:name="{name}" style:family="table-cell" '
                     f'style:data-style-name="n{name}"/>' for name, (kind, parts) in FORMATS.items())
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    (folder / "sites.fods").write_text(
        f'<?xml version="1.0" encoding="UTF-8"?><office:document {SPACES} office:version="1.3" '
        'office:mimetype="application/vnd.oasis.opendocument.spreadsheet">'
        f"<office:automatic-styles>{styles}</office:automatic-styles><office:body><office:spreadsheet>"
        f'<table:table table:name="Дома">{table}</table:table></office:spreadsheet></office:body></office:document>')
    subprocess.run(["soffice", f"-env:UserInstallation=file://{folder.parent}/profile", "--headless", "--convert-to",
                    target, "--outdir", folder, folder / "sites.fods"], check=True, capture_output=True, timeout=240)
    (folder / "site.cfg").write_text(CONFIG.format("sites." + target.split(":")[0]))
    return folder / "site.cfg"


def as_csv(separator, encoding, quote_all="false"):
    return f"csv:Text - txt - csv (StarCalc):{ord(separator)},34,{encoding},1,,1049,{quote_all},true,true"


@pytest.mark.parametrize("target, told", [
    (as_csv(",", 76), "UTF-8, commas"), (as_csv(";", 34, "true"), "CP1251, semicolons"),
    (as_csv("\t", 65535), "UTF-16, tabs"), (as_csv(";", 30), "CP866, semicolons")])
def test_a_saved_sheet_is_read(cli, tmp_path, target, told):
    printed = cli("check", "-c", save(tmp_path, target)).stdout
    for words in [told, r'name = "ТСЖ \"Мир\"; ул. Лесная, 12";', 'model = "tsrv043";', 'id = "861234050000014";',
                  'serial = "0017001";', " interval = 3600.5;", 'installed = "2026-12-05T00:00:00+00:00";']:
        assert words in printed
    assert re.search(r"alerts = \{\s+enabled = false;", printed)


def test_a_shortened_imei_is_named(cli, tmp_path):
    told = cli("check", "-c", save(tmp_path, as_csv(";", 76), "short"), status=2).stderr
    assert re.search(r'row 4, column D "IMEI": .* 8,6E\+14.* as Text', told)


@pytest.mark.parametrize("target", ["xlsx", "xls", "ods"])
def test_a_workbook_is_named(cli, tmp_path, target):
    assert re.search(rf"{target.upper()} .*workbook.*CSV", cli("check", "-c", save(tmp_path, target), status=2).stderr)
