-- What to_postgresql.py fills. Run it again after an upgrade: it adds what is missing, and keeps all rows.

-- One row for each archive record, at its newest revision.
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

-- Each revision of each statement that a gateway has published.
CREATE TABLE IF NOT EXISTS statements (
    gateway     text        NOT NULL,
    device      text        NOT NULL,
    system      text        NOT NULL,
    month       date        NOT NULL,  -- the first day of the calendar month that the billing month is named after
    revision    integer     NOT NULL,  -- 0 for one that was published without being issued
    issued      timestamptz,
    start_time  timestamptz NOT NULL,
    end_time    timestamptz NOT NULL,
    complete    boolean     NOT NULL,
    energy_unit text        NOT NULL,
    findings    text[]      NOT NULL,  -- their types, each once
    document    jsonb       NOT NULL,  -- the whole payload
    withdrawn   boolean     NOT NULL DEFAULT false,  -- the gateway has cleared its topic since
    PRIMARY KEY (gateway, device, system, month, revision)
);
CREATE INDEX IF NOT EXISTS statements_by_month ON statements (month);

-- Each alert, while it is active and afterwards.
CREATE TABLE IF NOT EXISTS alerts (
    gateway text        NOT NULL,
    device  text        NOT NULL,
    type    text        NOT NULL,
    since   timestamptz NOT NULL,
    cleared timestamptz,  -- NULL while it is active
    message text        NOT NULL,
    PRIMARY KEY (gateway, device, type, since)
);

-- The devices of each gateway's diagnostics, which name those that have never answered too.
CREATE TABLE IF NOT EXISTS devices (
    gateway    text    NOT NULL,
    device     text    NOT NULL,
    name       text,
    model      text,
    online     boolean,
    configured boolean NOT NULL,  -- false once it has left the gateway's configuration
    PRIMARY KEY (gateway, device)
);

-- For each month that has a statement, and for the last calendar month: each system's newest revision, and a row
-- without figures for each system or device that lacks one.
CREATE OR REPLACE VIEW summary AS
WITH months AS (
    SELECT month FROM statements UNION SELECT (date_trunc('month', now()) - interval '1 month')::date
), known AS (
    SELECT gateway, device, system, max(month) AS last_month, bool_or(withdrawn) AND
           max(month) FILTER (WHERE withdrawn) = max(month) AS has_ended
    FROM statements GROUP BY gateway, device, system
), expected AS (
    SELECT gateway, device, system, month
    FROM devices FULL JOIN known USING (gateway, device) CROSS JOIN months
    WHERE month <= last_month OR configured IS NOT false AND has_ended IS NOT true
    UNION ALL  -- a device that is still there, after all its systems have ended
    SELECT gateway, device, NULL, month
    FROM devices JOIN known USING (gateway, device) CROSS JOIN months WHERE configured
    GROUP BY gateway, device, month HAVING bool_and(has_ended) AND month > max(last_month)
), newest AS (
    SELECT DISTINCT ON (gateway, device, system, month) * FROM statements
    ORDER BY gateway, device, system, month, revision DESC
), active AS (
    SELECT gateway, device, array_agg(DISTINCT type) AS alerts FROM alerts WHERE cleared IS NULL GROUP BY gateway, device
)
SELECT month, gateway, device, coalesce(devices.name, document->>'name') AS name, system,
       CASE WHEN document IS NULL THEN 'no_statement' WHEN withdrawn THEN 'withdrawn' WHEN NOT complete THEN 'incomplete'
            WHEN findings <> '{}' THEN 'has_findings' ELSE 'complete' END AS state,
       coalesce(complete, false) AS complete, nullif(revision, 0) AS revision, start_time, end_time,
       (document->'total'->>'energy')::numeric AS energy, energy_unit,
       (document->'total'->>'supply_mass')::numeric AS supply_mass,
       (document->'total'->>'return_mass')::numeric AS return_mass,
       (document->'total'->>'supply_temperature')::numeric AS supply_temperature,
       (document->'total'->>'return_temperature')::numeric AS return_temperature,
       coalesce(findings, '{}') AS findings, online, coalesce(active.alerts, '{}') AS alerts
FROM expected LEFT JOIN newest USING (gateway, device, system, month)
     LEFT JOIN devices USING (gateway, device) LEFT JOIN active USING (gateway, device);
