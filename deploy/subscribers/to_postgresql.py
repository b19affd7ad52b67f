"""Stores each archive record once in PostgreSQL, at its newest revision, and statements and alerts too."""
from __future__ import annotations

import json
from datetime import datetime
from typing import Any

import psycopg2

from billing_tables import BillingTables
from record_feed import Archive, Feed, Record, argument_parser, log

KEEP = """
    INSERT INTO records AS old
        (gateway, device, archive, id, seq, revision, time, start_time, end_time, energy_unit, fields)
    VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s)
    ON CONFLICT (gateway, device, archive, id) DO UPDATE
    SET seq = excluded.seq, revision = excluded.revision, time = excluded.time, start_time = excluded.start_time,
        end_time = excluded.end_time, energy_unit = excluded.energy_unit, fields = excluded.fields
    WHERE excluded.revision >= old.revision AND excluded IS DISTINCT FROM old"""
HELD = "SELECT seq, time FROM records WHERE (gateway, device, archive) = (%s, %s, %s) AND seq >= %s ORDER BY seq"


class Table:
    def __init__(self, database: str):
        connection = psycopg2.connect(database, client_encoding="utf8")
        connection.autocommit = True
        self.cursor: Any = connection.cursor()
        self.cursor.execute("SELECT FROM records LIMIT 0")

    def wants(self, archive: Archive) -> bool:
        return True

    def billing_tables(self) -> BillingTables | None:
        """A database that an earlier release made goes on taking records."""
        try:
            self.cursor.execute("SELECT FROM statements, alerts, devices LIMIT 0")
        except psycopg2.errors.UndefinedTable:
            log.warning("statements and alerts are not stored: add their tables with psql -f records.sql, and restart")
            return None
        return BillingTables(self.execute)

    def keep(self, archive: Archive, record: Record) -> None:
        self.execute(KEEP, (*archive, record.id, record.seq, record.revision, record.time, record.start, record.end,
                            record.energy_unit, json.dumps(record.values)))

    def execute(self, sql: str, values: Any) -> None:
        try:
            self.cursor.execute(sql, values)
        except (psycopg2.DataError, psycopg2.errors.ProgramLimitExceeded) as error:  # it would fail again each time
            raise ValueError(str(error)) from error

    def held(self, archive: Archive, from_seq: int) -> list[tuple[int, datetime]]:
        self.cursor.execute(HELD, (*archive, from_seq))
        return list(self.cursor)

    def tick(self) -> None:
        """Each record is committed as it comes, so nothing is left to do."""


def main() -> None:
    parser = argument_parser(__doc__, "heat2mqtt-to-postgresql")
    parser.add_argument("--database", default="dbname=heat", help="a libpq connection string (%(default)s)")
    options = parser.parse_args()
    try:
        table = Table(options.database)
        Feed(options, table, table.billing_tables()).run()
    except psycopg2.errors.UndefinedTable:
        raise SystemExit("The database lacks a table: make it with psql -f records.sql") from None
    except psycopg2.Error as error:
        raise SystemExit(f"PostgreSQL: {str(error).strip()}\nThe broker keeps what is not stored.") from None


if __name__ == "__main__":
    main()
