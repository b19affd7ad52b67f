"""What befalls the store: a small limit, damage, and backups that are restored."""
from __future__ import annotations

import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from random import Random

from harness import Gateway, Lab

from .plant import HOURLY, Plant
from .received import Received
from .sentinel import MOST_RECORDS
from .statements import Statements
from .verdict import ArchiveVerdict, Due

# Bytes, and the share of the limit that history gets.
RECORD, FINGERPRINT, TABLES_AND_STATEMENTS, HISTORY_SHARE = 400, 45, 180_000, 0.625
HOURS_KEPT = 200  # the newest day of each meter stays
LASTING_A_DAY = 12  # daily records, a journal's entry, and a share of the month's statements
# In an older backup, the place reached in the shortest ring may have been overwritten since.
OLDEST_BACKUP_DAYS = 4

Numbers = dict[tuple[str, str], set[int]]


@dataclass
class Backup:
    path: Path
    day: float  # of the run
    held: Numbers  # the records that had come when it began
    sent: Numbers  # and when it ended
    closed: set[tuple[str, str]]


class Store:
    def __init__(self, lab: Lab, plant: Plant, gateway: Gateway, verdicts: dict[tuple[str, str], ArchiveVerdict],
                 statements: Statements):
        self._lab, self._plant, self._gateway = lab, plant, gateway
        self._verdicts, self._statements = verdicts, statements
        self._has_backup_command = "backup" in lab.cli("--help").stdout  # an earlier release has none
        self._backups: list[Backup] = []
        self.backups_made = 0
        self.replaced_at: list[float] = []  # by a new store or a backup
        self.is_sound = False  # until it is known to have been made, or to have replaced a damaged one

    def keep_small(self, days_to_come: float) -> None:
        """Room for all that must stay, and few hours. A spare's own history needs more, from the next start on."""
        records = sum(len(verdict.written) for verdict in self._verdicts.values())
        hours = sum(len(verdict.written) for verdict in self._verdicts.values() if verdict.name in HOURLY)
        lasting = records - hours + days_to_come * LASTING_A_DAY
        prints = records + days_to_come * (LASTING_A_DAY + 24 * len(self._plant.meters))
        of_sentinels = MOST_RECORDS * len(self._plant.generic_meters)
        size = (lasting + HOURS_KEPT + of_sentinels) * RECORD + prints * FINGERPRINT + TABLES_AND_STATEMENTS
        self._gateway.config["gateway"]["store_limit_mb"] = round(size / HISTORY_SHARE / 2**20, 3)
        self._gateway.write_config()

    def _remove(self, *suffixes: str) -> None:
        for suffix in suffixes:
            (self._gateway.state_dir / f"store.db{suffix}").unlink(missing_ok=True)

    def damage(self, dice: Random) -> None:
        """The first pages, without which nothing can be read."""
        self._statements.reprint()
        self._gateway.kill()
        self.replaced_at.append(time.time())
        for key, verdict in self._verdicts.items():
            verdict.note_store(set(), set())
            verdict.store_was_lost = True
            # The first start's window is not for the store that takes this one's place.
            for written in verdict.newest(self._plant.rings().get(key, {}).get("count", 0)):
                if written.due in (Due.EITHER, Due.NOT_ASKED_FOR) and not verdict.shares_its_stamp(written):
                    written.due = Due.PUBLISHED
        self._statements.note_lost_store()
        self.forget_backups()
        self.is_sound = False
        self._remove("-wal", "-shm")
        with (self._gateway.state_dir / "store.db").open("r+b") as file:
            file.seek(dice.choice((0, 100)))
            file.write(dice.randbytes(3000))
        self._gateway.start()

    def _stored(self) -> Numbers:
        return {key: verdict.stored() for key, verdict in self._verdicts.items()}

    def back_up(self, day: float, received: Received) -> None:
        self.backups_made += 1
        path, held = self._lab.folder / f"backup-{self.backups_made}", self._stored()
        if self._has_backup_command:
            self._lab.cli("backup", "-c", self._gateway.config_path, "-o", path)
        else:
            self._gateway.stop()
            shutil.copytree(self._gateway.state_dir, path)
            self._gateway.start()
        received.drain()
        self._backups.append(Backup(path, day, held, self._stored(), set(self._statements.closed)))
        while day - self._backups[0].day > OLDEST_BACKUP_DAYS:
            old = self._backups.pop(0).path
            (shutil.rmtree if old.is_dir() else Path.unlink)(old)

    def forget_backups(self) -> None:
        self._backups = []

    def backups(self, day: float) -> list[Backup]:
        return [backup for backup in self._backups if day - backup.day <= OLDEST_BACKUP_DAYS]

    def _cannot_read_again(self, device: str, verdict: ArchiveVerdict, numbers: set[int]) -> bool:
        """Their meter has left, or its billing day is no longer the one by which they were understood."""
        return any(verdict.written[number].truth["serial"] != self._plant.meters[device].serial
                   or verdict.name.startswith("monthly") and verdict.has_guessed_ends() for number in numbers)

    def restore(self, backup: Backup) -> None:
        self._gateway.kill()
        self.replaced_at.append(time.time())
        self._remove("", "-wal", "-shm")
        if self._has_backup_command:
            self._lab.cli("restore", "-c", self._gateway.config_path, backup.path)
        else:
            shutil.copytree(backup.path, self._gateway.state_dir, dirs_exist_ok=True)
        del self._backups[self._backups.index(backup) + 1:]
        changed = {device for (device, name), verdict in self._verdicts.items()
                   if self._cannot_read_again(device, verdict, verdict.stored() - backup.held[device, name])}
        for key, verdict in self._verdicts.items():
            verdict.note_store(backup.held[key], backup.sent[key])
            verdict.store_was_lost |= key[0] in changed
        for key in self._statements.closed.keys() - backup.closed:
            if key[0] in changed:
                del self._statements.closed[key]
        self._gateway.start()
