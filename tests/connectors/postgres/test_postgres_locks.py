"""Reading PostgreSQL while its tables are being truncated, altered and swapped."""

import json

import pytest
from postgres_world import GATE, gate, new_role, queued, run_waits, running

ITEMS = "CREATE TABLE items (id int); INSERT INTO items VALUES (1), (2)"
PARTED = """CREATE TABLE items (id int) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (3);
    INSERT INTO items VALUES (1), (2); CREATE TABLE high AS SELECT 3 AS id"""
ATTACH = "ALTER TABLE items ATTACH PARTITION high FOR VALUES FROM (3) TO (9)"
# Each is a table and a change to it that an older snapshot cannot see past.
CHANGES = {
    "truncate": (ITEMS, "TRUNCATE items; INSERT INTO items VALUES (3)"),
    "rewrite": (
        ITEMS,
        "DELETE FROM items WHERE id = 2; ALTER TABLE items ALTER id TYPE int USING 3",
    ),
    "swap": (
        ITEMS,
        """ALTER TABLE items RENAME TO old; CREATE TABLE items AS SELECT 3 AS id;
        GRANT {grant} ON items TO {role}""",
    ),
    "detach": (
        f"{PARTED}; UPDATE high SET id = 4",
        f"ALTER TABLE items DETACH PARTITION low; UPDATE high SET id = 3; {ATTACH}",
    ),
    "refresh": (
        "CREATE TABLE base AS SELECT 1 AS id; CREATE MATERIALIZED VIEW items AS TABLE base",
        "UPDATE base SET id = 3; REFRESH MATERIALIZED VIEW items",
    ),
}


def succeeds(process):
    stdout, stderr = process.communicate(timeout=30)
    assert process.returncode == 0, stderr
    return json.loads(stdout)


@pytest.mark.parametrize("grant", ["SELECT", "SELECT (id)"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_that_commits_as_the_run_begins_is_read_whole(headrace, pg, lite, change, grant):
    role, url = new_role(pg)
    table, statements = CHANGES[change]
    pg.sql(f"{table}; GRANT {grant} ON items TO {role}")
    with pg.connect() as application:
        application.execute("BEGIN; " + statements.format(grant=grant, role=role))
        with running(headrace, "sync", url, lite.operand, "--stream", "items") as process:
            run_waits(pg)
            application.execute("COMMIT")
            succeeds(process)
    assert lite.values() == [3]


def test_a_table_behind_a_view_is_locked_too(headrace, pg, lite):
    role, url = new_role(pg)
    pg.sql(f"{ITEMS}; CREATE VIEW seen AS TABLE items; GRANT SELECT ON seen TO {role}")
    with pg.connect() as application:
        application.execute("BEGIN; " + CHANGES["truncate"][1])
        with running(headrace, "sync", url, lite.operand, "--stream", "seen") as process:
            run_waits(pg)
            application.execute("COMMIT")
            succeeds(process)
    assert lite.values("seen") == [3]


# What no lock of a reader holds off. Each leaves the table with 3 alone.
UNHINDERED = {
    "attach": (PARTED, f"DELETE FROM items; {ATTACH}"),
    "inherit": (
        f"{ITEMS}; CREATE TABLE first () INHERITS (items); CREATE TABLE high AS SELECT 3 AS id",
        "DELETE FROM items; ALTER TABLE high INHERIT items",
    ),
    "schema": (
        f"CREATE SCHEMA live; SET search_path = live; {ITEMS}",
        """ALTER SCHEMA live RENAME TO old; CREATE SCHEMA live;
        CREATE TABLE live.items AS SELECT 3 AS id""",
    ),
    "function": (
        """CREATE TABLE base AS SELECT 1 AS id; CREATE FUNCTION ids() RETURNS SETOF int
        LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE base; END';
        CREATE VIEW items AS SELECT ids() AS id""",
        "TRUNCATE base; INSERT INTO base VALUES (3)",
    ),
}


@pytest.mark.parametrize("change", UNHINDERED)
def test_a_change_in_the_middle_of_a_run_has_the_table_read_again(headrace, pg, lite, change):
    table, statements = UNHINDERED[change]
    pg.sql(f"{GATE}; {table}")
    streams = ["--stream", "a_gate", "--stream", "items"]
    with gate(pg), pg.connect() as application:
        process = headrace.start("sync", pg.url, lite.operand, *streams, "--json")
        run_waits(pg, "advisory")
        application.execute(statements)
    succeeds(process)
    assert lite.values() == [3]


MANY = "CREATE TABLE items AS SELECT generate_series(1, 20000) AS id"
ADD_COLUMN = "ALTER TABLE items ADD note text DEFAULT 'new'"


def test_workers_do_not_queue_behind_an_alter_that_waits_for_the_run(headrace, pg, lake):
    pg.sql(f"{GATE}; {MANY}")
    settings = ["-s", "partitions=4", "-s", "yield_after_seconds=0"]
    with pg.connect() as keeper:
        keeper.execute("SELECT pg_advisory_lock(7)")
        with running(headrace, "sync", pg.url, lake.operand, *settings) as process:
            run_waits(pg, "advisory")
            with queued(pg, ADD_COLUMN) as altered:
                keeper.close()
                assert succeeds(process)["attempts"] == 1
                altered.result()
    assert lake.plain() == [{"id": n} for n in range(1, 20001)]


def test_a_role_with_one_connection_reads_every_share_through_it(headrace, pg, lake):
    role, url = new_role(pg)
    pg.sql(f"{MANY}; GRANT SELECT ON items TO {role}; ALTER ROLE {role} CONNECTION LIMIT 1")
    headrace("sync", url, lake.operand, "-s", "partitions=4")
    assert lake.values() == list(range(1, 20001))


def test_a_long_read_gives_way_to_an_alter_and_starts_again(headrace, pg, lite):
    pg.sql(f"{GATE}; {ITEMS}")
    with gate(pg):
        process = headrace.start("sync", pg.url, lite.operand, "--json")
        run_waits(pg, "advisory")
        with queued(pg, ADD_COLUMN) as altered:
            pg.sql("SET lock_timeout = '30s'; TABLE items")
            altered.result()
    assert succeeds(process)["attempts"] == 2
    assert lite.plain() == [{"id": 1, "note": "new"}, {"id": 2, "note": "new"}]


def test_a_read_gives_way_even_while_its_destination_takes_nothing(headrace, pg, new_database):
    copy = new_database()
    pg.sql(f"{ITEMS}; CREATE VIEW wide AS SELECT id, repeat('x', 9000) AS pad FROM items")
    sync = ["sync", pg.url, copy.url, "--stream", "wide", "-s", "yield_after_seconds=1"]
    # Or the rows would wait on the local disk to be compared, and the read would simply end.
    sync.append("-dkeep_equal_rows=false")
    headrace(*sync)
    pg.sql("INSERT INTO items SELECT generate_series(3, 9000)")
    with copy.connect() as obstacle:
        obstacle.execute("BEGIN; LOCK wide IN SHARE MODE")
        with running(headrace, *sync) as process:
            run_waits(copy)
            pg.sql("SET lock_timeout = '30s'; TRUNCATE items; INSERT INTO items VALUES (3)")
            obstacle.execute("COMMIT")
            succeeds(process)
    assert copy.values("wide") == [3]


def test_a_run_that_waits_for_one_table_does_not_hold_up_another(headrace, pg, lite):
    pg.sql(f"{ITEMS}; CREATE TABLE later AS SELECT 1 AS id")
    with pg.connect() as application:
        application.execute("BEGIN; TRUNCATE later; INSERT INTO later VALUES (4)")
        with running(headrace, "sync", pg.url, lite.operand) as process:
            run_waits(pg)
            application.execute(CHANGES["truncate"][1] + "; COMMIT")
            assert succeeds(process)["attempts"] == 1
    assert (lite.values(), lite.values("later")) == ([3], [4])


def test_an_excluded_column_does_not_come_back_under_a_new_name(headrace, pg, lite):
    pg.sql("CREATE TABLE items AS SELECT 1 AS id, 'private' AS ssn")
    pipeline = headrace.pipeline(pg, lite, streams=[{"name": "items", "exclude": ["ssn"]}])
    with pg.connect() as application:
        application.execute("BEGIN; ALTER TABLE items RENAME ssn TO number")
        with running(headrace, "run", pipeline) as process:
            run_waits(pg)
            application.execute("COMMIT")
            assert "changed as the run began" in process.communicate()[1]
    assert lite.tables() == []
