"""The town of `deploy/demo --fleet`: its buildings, their sheet, and the simulator's words for their modems."""
from __future__ import annotations

import csv
import json
from dataclasses import dataclass
from pathlib import Path

STREETS = [("Северный", "ул. Лесная", "lesnaya"), ("Центральный", "пр. Мира", "mira"),
           ("Заречный", "ул. Речная", "rechnaya"), ("Южный", "ул. Садовая", "sadovaya"),
           ("Заводской", "ул. Гагарина", "gagarina"), ("Северный", "ул. Полярная", "polyarnaya"),
           ("Центральный", "ул. Пушкина", "pushkina"), ("Заречный", "пер. Мостовой", "mostovoy"),
           ("Южный", "ул. Школьная", "shkolnaya"), ("Заводской", "б-р Строителей", "stroiteley")]
# 63 days always hold the last whole month, and 26 hours the day over which alerts are judged.
HISTORY = "fill=2,hourly=26,daily=63"
MODELS = [("ТСРВ-043", f"tsrv043,{HISTORY}"), ("ТВ7", f"tv7,{HISTORY}"), ("ТСРВ-034", f"tsrv034,{HISTORY}"),
          ("ТВК", f"tvk,{HISTORY},daily_totals=63")]
KEYS_AT = ["у консьержа", "в диспетчерской", "у старшего по дому", "", "на вахте", "", "кв. 1"]


@dataclass(frozen=True)
class Fault:
    story: str
    has_modem: bool = True
    modem: str = ""  # more options
    meter: str = ""
    control: dict[str, object] | None = None
    least_pressure: str = ""


# By the building's number, which also chooses its model. All are among the first FEWEST_BUILDINGS.
FAULTS = {
    1: Fault("its modem never calls: silent after a minute", has_modem=False),
    4: Fault("a thermometer is broken", control={"op": "sensor", "name": "temperature_2", "state": 2}),
    6: Fault("its modem hangs up after 30 seconds: silent a minute later", modem=",call_ms=30000,redial_ms=86400000"),
    7: Fault("its clock is 17 minutes behind", meter=",drift=-1020,level=setup"),
    8: Fault("it counts 30% more heat than its water gives", meter=",heat_factor=1.3"),
    9: Fault("its return pressure is under the limit in its row", least_pressure="0,9"),
}
FEWEST_BUILDINGS, MOST_BUILDINGS = 10, 500


@dataclass(frozen=True)
class Building:
    number: int

    @property
    def house(self) -> int:
        return 1 + 2 * (self.number // len(STREETS)) + self.number % 2

    @property
    def id(self) -> str:
        return f"{STREETS[self.number % len(STREETS)][2]}-{self.house}"

    @property
    def fault(self) -> Fault:
        return FAULTS.get(self.number, Fault(""))

    @property
    def serial(self) -> int:
        return 1712001 + 37 * self.number

    @property
    def imei(self) -> str:
        body = f"86123405{self.number + 1:06}"
        total = sum(sum(divmod(int(digit) * (1 + place % 2), 10)) for place, digit in enumerate(body))
        return f"{body}{-total % 10}"

    def row(self) -> dict[str, object]:
        district, street, _ = STREETS[self.number % len(STREETS)]
        return {"id": self.id, "Адрес": f"{street}, {self.house}", "Район": district,
                "Потребитель": f"ТСЖ «{street.split()[1]}, {self.house}»", "Договор": f"Т-{1001 + self.number}",
                "Прибор": MODELS[self.number % len(MODELS)][0], "Заводской номер": self.serial, "IMEI": self.imei,
                "Мин. давление, МПа": self.fault.least_pressure, "Этажей": (5, 9, 12)[self.number % 3],
                "Ключ от подвала": KEYS_AT[self.number % len(KEYS_AT)]}


def write_sheet(path: Path, buildings: list[Building]) -> None:
    """As a Russian Excel saves "CSV UTF-8"."""
    rows = [building.row() for building in buildings]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";").writerows([["Узлы учёта тепла"], [], rows[0], *(row.values() for row in rows)])


def simulator_lines(buildings: list[Building], port: int) -> list[str]:
    return [word for building in buildings if building.fault.has_modem for word in (
        "--dial", str(port), "--modem", f"irz,id={building.imei}{building.fault.modem}",
        f"{MODELS[building.number % len(MODELS)][1]},serial={building.serial}{building.fault.meter}")]


def simulator_controls(buildings: list[Building]) -> str:
    simulated = [building.fault for building in buildings if building.fault.has_modem]
    return "".join(json.dumps({**fault.control, "meter": meter}) + "\n"
                   for meter, fault in enumerate(simulated) if fault.control)


def introduction(buildings: list[Building], build: Path, folder: Path, web_port: int) -> str:
    faults = "".join(f"  {each.id:<13} {each.fault.story}\n" for each in buildings if each.fault.story)
    return f"""{len(buildings)} simulated buildings, each behind a modem that dials in. Ctrl-C stops all.
  Status page:   http://127.0.0.1:{web_port}/
  Last month:    http://127.0.0.1:{web_port}/summary
  Sheet:         {folder}/sites.csv
  Configuration: {folder}/heat2mqtt.cfg
These are faulty on purpose:
{faults}Try, in another terminal:
  PATH={build}:$PATH; cd {folder}
  heat2mqtt check -c heat2mqtt.cfg --short
  heat2mqtt status -c heat2mqtt.cfg
  heat2mqtt statement -c heat2mqtt.cfg --all --month last --summary
  heat2mqtt reread -c heat2mqtt.cfg --group Южный daily"""
