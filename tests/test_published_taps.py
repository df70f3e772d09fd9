"""Singer taps from PyPI, unmodified, reading a real PostgreSQL."""

import json
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest

SDK_TAP = "singer::pip:meltanolabs-tap-postgres==0.10.0"
# Made with PipelineWise's singer-python.
CLASSIC_TAP = "singer::pip:pipelinewise-tap-postgres==1.8.4"
TABLE = "public-items"
ALL_ROWS = "SELECT * FROM items ORDER BY id"


def loaded(sink):
    return sorted(sink.plain(TABLE), key=lambda row: row["id"])


@pytest.fixture(params=[SDK_TAP, CLASSIC_TAP], ids=["sdk", "classic"])
def tap(request, pg):
    pg.sql("""CREATE TABLE items (
            id bigint PRIMARY KEY, name text, score float8, ok boolean, at timestamptz);
        INSERT INTO items VALUES (1, 'Zoë "Z"', 0.1, true, '2031-03-04 10:00:00.123456Z'),
            (9007199254740993, NULL, NULL, NULL, '2031-03-05 00:00Z')""")
    url = urlsplit(pg.url)
    config = {"host": url.hostname, "port": url.port, "user": url.username}
    config |= {"password": url.password, "database": url.path[1:]}
    if request.param == CLASSIC_TAP:
        config["dbname"] = config.pop("database")
    return type("Tap", (), {"use": request.param, "config": config})


def test_a_full_table_then_increments(headrace, tap, pg, duck):
    def run(**stream):
        pipeline = headrace.pipeline(tap, duck, streams=[{"name": TABLE, **stream}])
        (summary,) = headrace.json("run", pipeline)["streams"]
        assert loaded(duck) == pg.sql(ALL_ROWS)
        return summary["write_mode"], summary["rows"]

    assert run() == ("replace", 2)
    pg.sql(
        "DELETE FROM items WHERE id = 1; INSERT INTO items VALUES (2, 'b', 2, false, '2031-04-01Z')"
    )
    assert run() == ("replace", 2)
    assert run(cursor_field="at") == ("upsert", 2)
    pg.sql("INSERT INTO items VALUES (3, 'c', -1.5, true, '2032-01-01Z')")
    # The taps send the row at the bookmark again, but not the older one.
    assert run(cursor_field="at") == ("upsert", 2)
    assert loaded(duck)[1]["at"] == datetime(2032, 1, 1, tzinfo=UTC)


def test_a_wrong_password_shows_the_taps_error_and_not_the_password(headrace, tap, duck):
    tap.config["password"] = "zq-wrong-77"
    result = headrace("run", headrace.pipeline(tap, duck), "-v", code=1)
    assert "password authentication failed" in result.stderr
    assert "zq-wrong-77" not in result.stderr


@pytest.mark.parametrize("tap", [SDK_TAP], indirect=True)
def test_the_sdks_batch_files(headrace, tap, pg, duck, tmp_path):
    encoding = {"format": "jsonl", "compression": "gzip"}
    tap.config["batch_config"] = {"encoding": encoding, "storage": {"root": f"file://{tmp_path}"}}
    headrace("run", headrace.pipeline(tap, duck, streams=[TABLE]))
    assert list(tmp_path.glob("*.json.gz"))
    assert loaded(duck) == pg.sql(ALL_ROWS)


def test_the_sdks_settings_are_the_spec(headrace):
    assert '"password"' in json.dumps(headrace.json("spec", SDK_TAP))
    assert "'port'" in headrace("check", SDK_TAP, "-s", "port=many", code=2).stderr
