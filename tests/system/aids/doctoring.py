"""For the tests of `doctor`: a simulated heat meter whose clock agrees with the host's on any date."""
from __future__ import annotations

import random
import re
import time
from datetime import datetime, timedelta

from aids.commanding import HostClock
from aids.mending import Unit
from harness import ZONE

HEAT_METERS = ["tsrv043", "tvk", "im2300", "tsrv034", "tv7"]
CHECKS = ["clock", "stamps", "heat", "sums", "totals"]
MOST_EXCHANGES = 150


class Patient(Unit):
    def __init__(self, lab, spec, *words, start="2027-01-15T12:20:00", **options):
        super().__init__(lab, spec, *words, start=start, **options)
        self.host = HostClock(lab)

    def doctor(self, *words):
        """The five lines by their checks. The exit status must say whether one has failed."""
        self.host.set(self.meter.clock()["instant"] - time.time())
        result = self.run("doctor", "--json", *words, status=None, env=self.host.env)
        lines = result.json_lines
        assert [line["check"] for line in lines] == CHECKS, result.stderr
        assert result.returncode == int(any(line["status"] == "failed" for line in lines)), result.stderr
        return {line["check"]: line for line in lines}

    def doctor_with(self, systems):
        """The same for a device with this `systems` line."""
        path = self.lab.folder / "site.cfg"
        path.write_text(f'''gateway = {{ id = "g"; state_dir = "{self.lab.folder}"; timezone = "{ZONE}"; }};
            mqtt = {{ url = "tcp://127.0.0.1:1"; }};
            buses = ( {{ port = "{self.sim.port}"; devices = (
                {{ id = "d"; model = "{self.meter.model}"; address = 1; {systems} }} ); }} );''')
        self.host.set(self.meter.clock()["instant"] - time.time())
        result = self.lab.cli("doctor", "-c", path, "d", "--json", status=None, env=self.host.env)
        assert result.json_lines, result.stderr
        return {line["check"]: line for line in result.json_lines}


def statuses(verdicts):
    return {check: line["status"] for check, line in verdicts.items()}


def failures(verdicts):
    return {check: line["message"] for check, line in verdicts.items() if line["status"] == "failed"}


def systems_line(message):
    line = re.search(r"systems = \(.*?\);", message)
    assert line, message
    return line.group()


def moment(dice: random.Random):
    """Any time of a year but the minutes in which a record is being closed."""
    day = datetime(2027, 1, 1) + timedelta(days=dice.randrange(365), hours=dice.randrange(24))
    return (day + timedelta(minutes=dice.randrange(4, 57))).isoformat()
