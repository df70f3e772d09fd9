"""Rows and their checkpoint land together, whatever the source does."""

import json
import shutil

import pytest
from airbyte import (
    error,
    leave,
    raw,
    raw_record,
    record,
    records,
    state,
    status,
    stream,
    stream_state,
)

INCREMENTAL = [stream(incremental=True)]


@pytest.fixture
def sink(any_sink):
    return any_sink


def test_a_failed_replace_leaves_the_old_rows(load, sink):
    load(sink, [stream()], records(1, 2))
    load(sink, [stream()], [*records(3), state({}), status("items", "COMPLETE"), leave(1)], code=1)
    assert sink.values() == [1, 2]


def test_replace_publishes_the_new_rows_even_if_there_are_none(load, sink):
    load(sink, [stream()], records(1, 2))
    load(sink, [stream()], records(3))
    assert sink.values() == [3]
    load(sink, [stream()], [])
    assert (sink.tables(), sink.values()) == (["items"], [])


@pytest.mark.parametrize("ending", [[], [error("403", name="b"), leave(1)]])
def test_only_the_streams_that_succeeded_are_replaced(load, sink, ending):
    streams = [stream("a"), stream("b")]
    load(sink, streams, [*records(1, name="a"), *records(1, name="b")])
    steps = [*records(2, name="a"), status("a", "COMPLETE")]
    steps += [*records(2, name="b"), status("b", "INCOMPLETE"), *ending]
    summary = load(sink, streams, steps, code=1)
    assert "stream 'b'" in summary["error"]["message"]
    assert (sink.values("a"), sink.values("b")) == ([2], [1])


def test_an_incremental_run_without_records_changes_nothing(load, source, sink):
    load(sink, INCREMENTAL, [*records(1, 2), state({"n": 2})], "--full-refresh")
    for _ in range(2):
        load(sink, INCREMENTAL, [])
        assert source.given("state") == [[stream_state({"n": 2})]]
    assert sink.values() == [1, 2]


def test_a_failure_commits_up_to_the_last_checkpoint(load, source, sink):
    crash = {"do": "crash"}
    summary = load(sink, INCREMENTAL, [*records(1, 2), state({"n": 2}), *records(3), crash], code=1)
    assert (summary["rows"], sink.values()) == (2, [1, 2])
    load(sink, INCREMENTAL, [*records(3, 4), state({"n": 4})])
    assert source.given("state") == [[stream_state({"n": 2})]]
    assert sink.values() == [1, 2, 3, 4]


def test_a_stream_checkpoint_covers_only_its_stream(load, sink):
    streams = [stream("a", incremental=True), stream("b", incremental=True)]
    steps = [*records(1, name="b"), state({}, "b"), *records(2, name="b")]
    steps += [*records(1, name="a"), state({}, "a"), leave(1)]
    load(sink, streams, steps, code=1)
    assert (sink.values("a"), sink.values("b")) == ([1], [1])


def test_more_uncovered_rows_than_memory_holds_are_discarded(headrace, source, sink):
    flood = raw(json.dumps(record({"id": 9, "pad": "x" * 200})) + "\n", times=50_000)
    source.play(INCREMENTAL, [*records(1), state({}), flood, leave(1)])
    headrace("run", headrace.pipeline(source, sink, resources={"max_memory": "8mb"}), code=1)
    assert sink.values() == [1]


def test_a_chatty_source_makes_one_file(load, lake):
    steps = [step for n in range(3000) for step in (*records(n), state({"n": n}))]
    load(lake, INCREMENTAL, steps)
    assert (len(lake.files()), lake.values()) == (1, list(range(3000)))


def test_a_transient_error_is_retried_from_the_checkpoint(headrace, source, sink):
    bad = raw_record('{"id":"x"}')
    failing = [*records(1), bad, state({"n": 1}), *records(2), bad]
    failing += [error("502", "transient_error"), error("summary", "config_error"), leave(1)]
    source.play(INCREMENTAL, failing, [*records(2), bad, *records(3), state({"n": 3})])
    pipeline = headrace.pipeline(source, sink, load={"on_data_error": "dlq"})
    summary = headrace.json("run", pipeline)
    assert (summary["attempts"], summary["rows"], summary["rejected"]) == (2, 3, 2)
    assert source.given("state") == [None, [stream_state({"n": 1})]]
    assert sink.values() == [1, 2, 3]
    assert len(headrace.json("dlq", pipeline)["dead_letters"]) == 2


def test_a_retry_does_not_append_a_finished_stream_again(headrace, source, sink):
    failing = [*records(1, name="a"), status("a", "COMPLETE"), *records(1, name="b")]
    failing += [error("502", "transient_error", name="b"), leave(1)]
    source.play([stream("a"), stream("b")], failing, [*records(1, name="a"), *records(1, name="b")])
    headrace("sync", source.use, *sink.flags, "--write-mode", "append")
    assert (sink.values("a"), sink.values("b")) == ([1], [1])


@pytest.mark.parametrize(
    ("kind", "attempts"), [("transient_error", 2), ("system_error", 1), ("config_error", 1)]
)
def test_only_retryable_errors_are_retried(headrace, source, duck, kind, attempts):
    source.play(INCREMENTAL, [error("its own words", kind), leave(1)])
    pipeline = headrace.pipeline(source, duck, resources={"max_retries": 1})
    assert "its own words" in headrace("run", pipeline, code=1).stderr
    assert len(source.calls("read")) == attempts


def test_a_deleted_destination_reloads_from_the_beginning(load, source, sink):
    steps = [*records(1), state({"n": 1})]
    load(sink, INCREMENTAL, steps)
    sink.delete()
    load(sink, INCREMENTAL, steps)
    assert (source.given("state"), sink.values()) == ([None], [1])


def test_a_dropped_table_reloads_alone(load, source, sink):
    streams = [stream("a", incremental=True), stream("b", incremental=True)]
    load(
        sink, streams, [*records(1, name="a"), state(1, "a"), *records(1, name="b"), state(1, "b")]
    )
    sink.drop("a")
    load(sink, streams, records(1, name="a"))
    assert source.given("state") == [[stream_state(1, "b")]]
    assert (sink.values("a"), sink.values("b")) == ([1], [1])


def test_the_destination_alone_is_enough_to_resume(headrace, load, source, sink):
    load(sink, INCREMENTAL, [*records(1), state({"n": 1})])
    shutil.rmtree(headrace.state_folder)
    load(sink, INCREMENTAL, [])
    assert source.given("state") == [[stream_state({"n": 1})]]


def test_rows_behind_a_commit_in_flight_take_the_type_that_it_brings(headrace, source, lake):
    steps = []
    for n, value in enumerate(["a", "b", 2, 2.5]):
        steps += [record({"id": n, "v": value}), state({"n": n})]
    source.play([stream(incremental=True)], steps)
    headrace("run", headrace.pipeline(source, lake, resources={"checkpoint_interval_rows": 2}))
    assert lake.values(column="v") == ["2", "2.5", "a", "b"]
