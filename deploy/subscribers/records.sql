-- The table that to_postgresql.py fills: one row for each archive record, at its newest revision.
CREATE TABLE IF NOT EXISTS records (
    gateway     text        NOT NULL,
    device      text        NOT NULL,
    archive     text        NOT NULL,
    id          text        NOT NULL,
    seq         bigint      NOT NULL,
    revision    integer     NOT NULL,
    time        timestamptz NOT NULL,  -- the meter's own stamp
    start_time  timestamptz,           -- the interval, where the archive has a period
    end_time    timestamptz,
    energy_unit text,
    fields      jsonb       NOT NULL,  -- the record's "values"
    PRIMARY KEY (gateway, device, archive, id)
);
CREATE INDEX IF NOT EXISTS records_by_seq ON records (gateway, device, archive, seq);
CREATE INDEX IF NOT EXISTS records_by_start ON records (gateway, device, archive, start_time);
