-- One row. Every append updates it, and so checks the epoch. Times are Unix microseconds on the
-- database's clock, and stopped_at is that of the last commit that stopped waiting orders.
CREATE TABLE head (
    epoch BIGINT NOT NULL,
    leader BIGINT NOT NULL,
    last_commit BIGINT NOT NULL,
    appended_at BIGINT NOT NULL,
    stopped_at BIGINT NOT NULL,
    is_open BIGINT NOT NULL
);
INSERT INTO head VALUES (0, 0, 0, 0, 0, 0);

-- One row. Every write to the tables below the log updates it, and so checks the epoch.
CREATE TABLE folder (epoch BIGINT NOT NULL);
INSERT INTO folder VALUES (0);

-- The commits that the other tables do not hold yet. records is a JSON array.
CREATE TABLE log (
    number $SERIAL PRIMARY KEY,
    follows BIGINT NOT NULL,
    checksum BIGINT NOT NULL,
    records TEXT NOT NULL
);

-- The epoch in which the row was written. A row from format 1 has a replica's id there.
ALTER TABLE orders RENAME COLUMN replica TO epoch;
ALTER TABLE events RENAME COLUMN replica TO epoch;

ALTER TABLE orders ADD COLUMN replaced_by $KEY;
CREATE INDEX orders_by_parent ON orders (parent) WHERE parent IS NOT NULL;

-- Which order a venue's id belongs to, at least once that order has ended.
ALTER TABLE claims RENAME TO venue_ids;
DROP INDEX claims_by_order;
CREATE INDEX venue_ids_by_order ON venue_ids (order_id);

-- scope is JSON.
CREATE TABLE day_totals (
    scope $KEY NOT NULL,
    day BIGINT NOT NULL,
    notional TEXT NOT NULL,
    PRIMARY KEY (scope, day)
);

ALTER TABLE dead_man ADD COLUMN timeout_ms BIGINT NOT NULL DEFAULT 0;

DROP TABLE usage;
DROP TABLE barriers;
DROP TABLE inbox;
DROP TABLE leases;
