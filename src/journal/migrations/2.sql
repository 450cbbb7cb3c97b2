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

-- fill is JSON, and the other columns repeat what queries need of it. sort_key is the fill's time
-- and then its id. market is in lower case. Rows stay when their orders are pruned.
CREATE TABLE fills (
    sort_key $KEY PRIMARY KEY,
    order_id $KEY NOT NULL,
    parent $KEY,
    client $KEY NOT NULL,
    venue $KEY NOT NULL,
    account $KEY NOT NULL,
    market $KEY NOT NULL,
    fill TEXT NOT NULL
);
CREATE INDEX fills_by_order ON fills (order_id);
CREATE INDEX fills_by_parent ON fills (parent) WHERE parent IS NOT NULL;
CREATE INDEX fills_by_client ON fills (client, sort_key);
CREATE INDEX fills_by_venue ON fills (venue, sort_key);
CREATE INDEX fills_by_account ON fills (account, sort_key);
CREATE INDEX fills_by_market ON fills (market, sort_key);

-- Both are JSON.
CREATE TABLE positions (name $KEY PRIMARY KEY, state TEXT NOT NULL);

-- JSON, on an event that is of one fill and not of its order.
ALTER TABLE events ADD COLUMN fill TEXT;

ALTER TABLE dead_man ADD COLUMN timeout_ms BIGINT NOT NULL DEFAULT 0;

DROP TABLE usage;
DROP TABLE barriers;
DROP TABLE inbox;
DROP TABLE leases;
