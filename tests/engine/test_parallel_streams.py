"""`resources.parallel_streams`: several processes of one source, with the result of one."""

import json
import signal

import pytest
import singer
from airbyte import control, error, hang, leave, log, record, state, status
from harness import Headrace, alive, pid_in, wait_for
from ledger import Ledger
from singer import ScriptedTap
from sinks import DuckDbSink
from streams import StreamsSource, incremental, rows, whole

BOTH = pytest.mark.parametrize("protocol", ["airbyte", "singer"])
SINGER = pytest.mark.parametrize("protocol", ["singer"])
CRASH = {"do": "crash"}
# A read that waits for one which is never started fails, and does not hang.
LIMITS = {"idle_timeout_seconds": 60}


@pytest.fixture
def protocol():
    return "airbyte"


@pytest.fixture
def source(tmp_path, protocol):
    return StreamsSource(tmp_path, protocol)


@pytest.fixture
def run(headrace, source):
    """Returns the JSON summary, with the log."""

    def perform(sink, *flags, at_once=4, code=0, **keys):
        resources = {"parallel_streams": at_once}
        pipeline = headrace.pipeline(source, sink, limits=LIMITS, resources=resources, **keys)
        result = headrace("run", pipeline, "--json", *flags, code=code)
        return json.loads(result.stdout) | {"log": result.stderr}

    return perform


def contents(sink):
    return {name: sink.plain(name) for name in sink.tables()}


def position(headrace):
    shown = headrace.json("state", "show", "pipeline.yaml")
    return {key: value for key, value in shown.items() if key not in ("destination", "epoch")}


def bookmarks(headrace):
    return {each["name"]: each["state"] for each in position(headrace)["streams"]}


@BOTH
def test_so_many_streams_are_read_at_once_and_no_more(run, source, sink):
    def meeting(names):
        step = source.after(*(f"{name}.began" for name in names))
        return {name: whole(before={2: [step]}) for name in names}

    source.play(meeting("abcd") | meeting("efgh"))
    summary = run(sink)
    assert "Reading in 8 shares, 4 at once" in summary["log"]
    assert source.shares() == list("abcdefgh")
    assert max(read["at_once"] for read in source.reads()) == 4
    assert contents(sink) == {name: rows(name, 3) for name in "abcdefgh"}
    assert {each["guarantee"] for each in summary["streams"]} == {"exactly_once"}
    assert summary["warnings"] == []


def test_many_streams_take_four_shares_for_each_reader(run, source, lake):
    names = "abcdefghijklmnop"
    source.play({name: whole(n) for n, name in enumerate(names)})
    run(lake, at_once=2)
    assert source.shares() == ["ab", "cd", "ef", "gh", "ij", "kl", "mn", "op"]
    assert contents(lake) == {name: rows(name, n) for n, name in enumerate(names)}


@pytest.mark.parametrize(
    ("protocol", "world", "later_shares"),
    [
        ("airbyte", {}, ["a", "b", "c", "d"]),
        ("airbyte", {"state": "global"}, ["ac", "b", "d"]),
        ("airbyte", {"state": "legacy"}, ["ac", "b", "d"]),
        ("singer", {}, ["ac", "b", "d"]),
    ],
    ids=["stream", "global", "legacy", "singer"],
)
def test_each_run_leaves_what_one_process_does(
    headrace, run, source, duck, tmp_path, protocol, world, later_shares
):
    twin_source = StreamsSource(tmp_path / "twin", protocol)
    twin, twin_sink = Headrace(tmp_path / "twin"), DuckDbSink(tmp_path / "twin")

    def told(summary):
        members = ("name", "rows", "guarantee", "write_mode")
        return [[each[member] for member in members] for each in summary["streams"]]

    turns = [(4, ["ac", "b", "d"]), (2, later_shares), (1, None), (3, later_shares)]
    for last, (at_once, shares) in enumerate(turns, start=3):
        streams = {
            "a": incremental(last, table=True),
            "b": whole(last, table=True),
            "c": incremental(2 * last, table=True),
            "d": whole(7 - last, table=True),
        }
        source.play(streams, **world)
        twin_source.play(streams, **world)
        summary = run(duck, at_once=at_once)
        assert shares is None or source.shares() == shares
        assert told(summary) == told(twin.json("run", twin.pipeline(twin_source, twin_sink)))
        assert contents(duck) == {name: rows(name, each["last"]) for name, each in streams.items()}
        assert contents(duck) == contents(twin_sink)
        assert position(headrace) == position(twin)


def test_a_share_gets_only_its_own_bookmarks(run, source, duck):
    source.play({"a": incremental(2), "b": incremental(4), "c": whole()})
    run(duck)
    source.play({"a": incremental(2), "b": incremental(4), "c": whole()})
    run(duck)
    assert {read["streams"][0]: read["state"] for read in source.reads()} == {
        "a": [state(2, "a")["state"]],
        "b": [state(4, "b")["state"]],
        "c": None,
    }


def test_a_source_that_turns_to_one_state_is_refused_until_it_has_run_alone(run, source, duck):
    source.play({"a": incremental(2), "b": incremental(2)})
    assert "may keep one state for all its streams" in run(duck)["log"]
    source.play({"a": incremental(4), "b": incremental(4)}, state="global")
    assert "Run once without 'resources.parallel_streams'" in run(duck, code=1)["error"]["message"]
    assert contents(duck) == {name: rows(name, 2) for name in "ab"}
    run(duck, at_once=1)
    source.play({"a": incremental(6), "b": incremental(6)}, state="global")
    run(duck)
    assert source.shares() == ["ab"]
    assert contents(duck) == {name: rows(name, 6) for name in "ab"}


@BOTH
@pytest.mark.parametrize("fault", [leave(3), CRASH], ids=["exits", "is_killed"])
def test_a_failed_share_keeps_its_old_table_and_stops_no_other(run, source, sink, fault):
    source.play({name: whole(1) for name in "abcd"})
    run(sink)
    late = whole(before={2: [source.after("c.began")]})
    source.play({"a": late, "b": whole(before={3: [fault]}), "c": whole(), "d": whole()})
    assert run(sink, at_once=2, code=1)["error"]["message"].startswith("source: ")
    assert contents(sink) == {name: rows(name, 1 if name == "b" else 3) for name in "abcd"}


def test_failed_shares_keep_their_checkpoints_and_are_all_named(headrace, run, source, sink):
    source.play({name: incremental(2) for name in "abc"})
    run(sink)
    blames = [error("b is broken", name="b"), status("b", "INCOMPLETE"), leave(1)]
    faults = {"a": {"once": {6: [CRASH]}}, "b": {"once": {8: blames}}, "c": {}}
    source.play({name: incremental(9, **fault) for name, fault in faults.items()})
    message = run(sink, code=1)["error"]["message"]
    assert "killed by signal 9" in message
    assert "b is broken" in message
    assert "The reads that failed were of 'a', 'b'." in message
    assert contents(sink) == {"a": rows("a", 4), "b": rows("b", 6), "c": rows("c", 9)}
    assert bookmarks(headrace) == {"a": 4, "b": 6, "c": 9}
    run(sink, at_once=2)
    assert contents(sink) == {name: rows(name, 9) for name in "abc"}


def test_a_retry_reads_only_what_is_left(run, source, duck):
    flaky = whole(once={2: [error("try again", "transient_error"), leave(1)]})
    source.play({"a": whole(), "b": flaky, "c": whole()})
    run(duck, load={"write_mode": "append"})
    assert source.shares() == ["a", "b", "b", "c"]
    assert contents(duck) == {name: rows(name, 3) for name in "abc"}


def test_a_stream_that_cannot_be_loaded_is_left_out(run, source, duck):
    source.play({"a": whole(), "b": whole(before={2: [record({"id": "x"}, "b")]}), "c": whole()})
    assert "stream 'b'" in run(duck, code=1, load={"on_data_error": "fail"})["error"]["message"]
    assert contents(duck) == {name: rows(name, 3) for name in "ac"}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl_c", "kill"])
def test_an_ended_run_leaves_no_process_and_resumes(headrace, run, source, lake, tmp_path, how):
    keys = {"load": {"write_mode": "append"}}
    source.play({name: incremental(2) for name in "bcde"})
    run(lake, **keys)
    stuck = {n: incremental(9, once={6: [hang(tmp_path / n, stubborn=True)]}) for n in "bcde"}
    source.play({"a": whole()} | stuck)
    resources = {"parallel_streams": 3, "checkpoint_interval_milliseconds": 20}
    with headrace.start("run", headrace.pipeline(source, lake, resources=resources, **keys)) as one:
        try:
            pids = [pid_in(tmp_path / name) for name in "bcd"]
            wait_for(lambda: bookmarks(headrace) == {"b": 4, "c": 4, "d": 4, "e": 2})
            one.send_signal(how)
            one.communicate(timeout=60)
        finally:
            one.kill()
    assert one.returncode == (130 if how == signal.SIGINT else -how)
    wait_for(lambda: not any(map(alive, pids)))
    assert source.shares() == list("abcd")
    assert contents(lake) == {name: rows(name, 2 if name == "e" else 4) for name in "bcde"}
    source.play({"a": whole()} | {name: incremental(9) for name in "bcde"})
    run(lake, at_once=2, **keys)
    assert contents(lake) == {"a": rows("a", 3)} | {name: rows(name, 9) for name in "bcde"}


def test_crashes_around_a_commit_lose_and_repeat_nothing(tmp_path, saboteur, duck):
    ledger = Ledger(tmp_path / "ledger", duck, resources={"parallel_streams": 3})
    ledger.grow().run()
    for place in ("engine.before_commit:1", "sql.table_loaded:1", "sql.committed:1"):
        ledger.grow().crash(saboteur, place)
        assert "3 at once" in ledger.run().stderr
    assert ledger.contents() == ledger.uninterrupted(DuckDbSink(tmp_path, "twin"))


@pytest.mark.parametrize("key", ["refresh_token", "refreshToken"])
def test_a_refresh_token_is_spent_by_one_process(run, source, duck, key):
    source.play({"a": whole(), "b": whole()})
    assert "refresh token to rotate" in run(duck, config={"credentials": {key: "once-only"}})["log"]
    assert source.shares() == ["ab"]


@BOTH
def test_no_process_undoes_what_another_has_rotated(run, source, duck, protocol):
    given = {"token": "first-token", "region": "old"}

    def rotate(**changes):
        if protocol == "airbyte":
            return control(given | changes)
        return {"do": "rewrite", "config": changes}

    # `c` begins once `a` has ended, so `b` still has the first token when the second is stored.
    first = whole(before={2: [source.after("b.began"), rotate(token="second-token")]})
    stale = whole(before={2: [source.after("c.began"), rotate(region="new")]})
    source.play({"a": first, "b": stale, "c": whole()})
    run(duck, at_once=2, config=given)
    assert source.reads()[2]["config"] == given | {"token": "second-token"}
    source.play({"a": whole()})
    run(duck, config=given, streams=["a"])
    assert source.reads()[0]["config"] == {"token": "second-token", "region": "new"}


def test_what_a_share_finds_reaches_the_summary(run, source, duck):
    odd = [record({"id": 1}, "unlisted"), log("slow down", "WARN")]
    source.play({"a": whole(), "b": whole(before={2: odd})})
    summary = run(duck)
    assert "connector: slow down" in summary["warnings"]
    assert "unlisted" in json.dumps(summary["unread"])


def test_transforms_see_the_streams_of_every_share(run, source, duck):
    def meeting(last):
        return whole(last, before={2: [source.after("a.began", "b.began", "c.began")]})

    source.play({"a": meeting(3), "b": meeting(4), "c": meeting(2)})
    query = "SELECT sum(id)::BIGINT AS id FROM input"
    transforms = [
        {
            "use": "transform-sql",
            "config": {"query": query, "scope": "stream"},
            "streams": ["a", "b"],
        }
    ]
    run(duck, transforms=transforms, streams=["a", "b", {"name": "c", "types": {"id": "text"}}])
    assert [duck.values(name) for name in "abc"] == [[6], [10], ["1", "2"]]


@SINGER
def test_a_child_is_not_cut_off_from_its_parent(run, source, duck):
    for last in (2, 3):
        source.play({"p": whole(last), "c": whole(last, parent="p"), "t": whole(table=True)})
        assert "may be a child" in run(duck)["log"]
        assert source.shares() == ["c", "p", "pc", "t"]
        assert contents(duck) == {"p": rows("p", last), "c": rows("c", last), "t": rows("t", 3)}


@SINGER
def test_an_incremental_child_stays_with_all_that_may_be_its_parent(run, source, duck):
    source.play({"p": whole(), "c": incremental(parent="p"), "t": whole(table=True)})
    run(duck)
    assert source.shares() == ["pc", "t"]
    assert contents(duck) == {"p": rows("p", 3), "c": rows("c", 4), "t": rows("t", 3)}


def test_a_tap_without_a_catalog_is_started_once(headrace, duck):
    tap = ScriptedTap(headrace.folder)
    sent = [*singer.records(1, name="a"), *singer.records(2, name="b")]
    tap.play([singer.entry("a"), singer.entry("b")], sent, usage="--config --discover")
    pipeline = headrace.pipeline(tap, duck, resources={"parallel_streams": 2})
    assert "cannot be asked for only some" in headrace("run", pipeline).stderr
    assert (len(tap.calls("read")), duck.values("a"), duck.values("b")) == (1, [1], [2])


def test_a_built_in_source_says_that_it_reads_as_ever(headrace, tmp_path, lake):
    origin = DuckDbSink(tmp_path, "origin")
    origin.sql("CREATE TABLE a AS SELECT 1 AS id; CREATE TABLE b AS SELECT 2 AS id")
    pipeline = headrace.pipeline(origin, lake, resources={"parallel_streams": 2})
    assert "only for Airbyte and Singer sources" in headrace("run", pipeline).stderr
    assert (lake.values("a"), lake.values("b")) == ([1], [2])


@pytest.mark.parametrize("value", [0, -1, 33, 1.5, "auto", True])
def test_a_bad_value_is_refused(headrace, source, lake, value):
    pipeline = headrace.pipeline(source, lake, resources={"parallel_streams": value})
    message = headrace("run", pipeline, code=2).stderr
    assert "resources.parallel_streams" in message
    assert "from 1 to 32" in message
