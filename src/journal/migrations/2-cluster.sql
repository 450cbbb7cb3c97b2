-- What the replicas of one PostgreSQL journal say to each other. Times are by the database's
-- clock: `seen_at` in Unix milliseconds, as in format 1, and the others in microseconds.

DELETE FROM replicas;
CREATE UNIQUE INDEX replicas_by_slot ON replicas (slot);
-- The accounts whose venues answer it.
ALTER TABLE replicas ADD COLUMN reach TEXT[];
-- It has just reached a venue that the leader cannot.
ALTER TABLE replicas ADD COLUMN is_volunteer BOOLEAN NOT NULL DEFAULT false;

-- The last time that a leader stepped down, and for whom.
CREATE TABLE step_down (epoch BIGINT NOT NULL, successor BIGINT NOT NULL, at BIGINT NOT NULL);
INSERT INTO step_down VALUES (-1, 0, 0);

-- Commands on their way from a standby to the leader. `taken_by` is an epoch.
CREATE UNLOGGED TABLE commands (
    id BIGINT PRIMARY KEY,
    sender BIGINT NOT NULL,
    arrived_at BIGINT NOT NULL,
    deadline BIGINT NOT NULL,
    is_placement BOOLEAN NOT NULL,
    body BYTEA NOT NULL,
    taken_by BIGINT,
    reply BYTEA
);
-- A row lives for milliseconds, so compressing it would only cost time.
ALTER TABLE commands ALTER COLUMN body SET STORAGE EXTERNAL, ALTER COLUMN reply SET STORAGE EXTERNAL;
