"""A copy of a model file from before `title_ru`."""
import re

from aids.statements import start
from harness import ROOT


def test_it_takes_the_russian_title_of_the_built_in_model(lab, mqtt, tmp_path):
    (tmp_path / "models").mkdir()
    text, removed = re.subn(r"title_ru = .*", "", (ROOT / "conf/models/tv7.cfg").read_text(encoding="utf-8"))
    (tmp_path / "models/tv7.cfg").write_text(text, encoding="utf-8")
    _, gateway = start(lab, mqtt, ["tv7,fill=0,daily=1"], {"models_dir": tmp_path / "models"})
    page = lab.cli("statement", "-c", gateway.config_path, "tv7", "--month", "2026-01", "--lang", "ru").stdout
    assert removed == 1 and "ТВ7 №" in page
