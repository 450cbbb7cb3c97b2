CREATE TABLE journal_format (version BIGINT NOT NULL);
INSERT INTO journal_format VALUES (0);

-- intent and state are JSON; the other columns repeat what queries need of them.
CREATE TABLE orders (
    id $KEY PRIMARY KEY,
    client $KEY NOT NULL,
    client_order_id $KEY,
    account $KEY NOT NULL,
    parent $KEY,
    replica BIGINT NOT NULL,
    version BIGINT NOT NULL,
    stage BIGINT NOT NULL,
    status TEXT NOT NULL,
    updated_at BIGINT NOT NULL,
    intent TEXT NOT NULL,
    state TEXT NOT NULL
);
CREATE UNIQUE INDEX orders_by_client_id ON orders (client, client_order_id) WHERE client_order_id IS NOT NULL;
CREATE INDEX unfinished_orders ON orders (id) WHERE stage < 4;

-- An event without a snapshot only tells other replicas to read the order again.
CREATE TABLE events (
    seq $SERIAL PRIMARY KEY,
    client TEXT NOT NULL,
    order_id $KEY NOT NULL,
    replica BIGINT NOT NULL,
    at BIGINT NOT NULL,
    snapshot TEXT
);

-- Which order owns an id, where equal orders could otherwise both adopt it.
CREATE TABLE claims (
    account $KEY NOT NULL,
    venue_order_id $KEY NOT NULL,
    order_id $KEY NOT NULL,
    PRIMARY KEY (account, venue_order_id)
);
CREATE INDEX claims_by_order ON claims (order_id);

-- Day 0 is what is open; any other is a UTC day's total.
CREATE TABLE usage (
    scope $KEY NOT NULL,
    day BIGINT NOT NULL,
    orders BIGINT NOT NULL,
    notional TEXT NOT NULL,
    PRIMARY KEY (scope, day)
);

-- Orders that arrived before `at`, in Unix microseconds, and fit the filters may no longer be sent.
CREATE TABLE barriers (client $KEY NOT NULL, at BIGINT NOT NULL, venue TEXT, market TEXT, client_order_id TEXT);
CREATE INDEX barriers_by_client ON barriers (client, at);

CREATE TABLE budgets (name $KEY PRIMARY KEY, meter TEXT NOT NULL);
CREATE TABLE halts (id $KEY PRIMARY KEY, halt TEXT NOT NULL);
CREATE TABLE audit (id $KEY PRIMARY KEY, entry TEXT NOT NULL);
CREATE TABLE dead_man (client $KEY PRIMARY KEY, due_at BIGINT NOT NULL);

-- Idempotency keys, and the signatures of requests that must not be replayed.
CREATE TABLE receipts (name $KEY PRIMARY KEY, digest TEXT NOT NULL, expires_at BIGINT NOT NULL);
CREATE INDEX receipts_by_expiry ON receipts (expires_at);

-- On SQLite, a row while the inbox file may hold what the tables lack: the records from `folded` on.
CREATE TABLE inbox (epoch BIGINT NOT NULL, folded BIGINT NOT NULL);

CREATE TABLE replicas (id BIGINT PRIMARY KEY, slot BIGINT NOT NULL, seen_at BIGINT NOT NULL);
CREATE TABLE leases (account $KEY PRIMARY KEY, replica BIGINT NOT NULL);
