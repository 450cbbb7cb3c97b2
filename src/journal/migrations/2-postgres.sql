-- A row of the log lives for milliseconds, and compressing it would only delay the append.
ALTER TABLE log ALTER COLUMN records SET STORAGE EXTERNAL;

-- A replica of format 1 that was frozen during the migration must write nothing when it wakes.
-- Its other writes name a table that is gone.
CREATE FUNCTION refuse_format_1() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the journal has a newer format than this ordermux knows; upgrade it';
END
$$;

DO $$
DECLARE
    kept text;
BEGIN
    FOREACH kept IN ARRAY
        ARRAY['orders', 'events', 'budgets', 'halts', 'audit', 'dead_man', 'receipts']
    LOOP
        EXECUTE format(
            'CREATE TRIGGER refuse_format_1 BEFORE INSERT OR UPDATE OR DELETE ON %I
             FOR EACH STATEMENT WHEN (coalesce(current_setting(%L, true), %L) = %L)
             EXECUTE FUNCTION refuse_format_1()',
            kept, 'ordermux.format', '', ''
        );
    END LOOP;
END
$$;
