"""Kills, signals, locks, and the processes that must not be left behind."""

import json
import os
import random
import signal
import time
from types import SimpleNamespace

import pytest
from airbyte import hang, raw, record, records, reference, state, stream, stream_state
from harness import alive, pid_in, wait_for, wide

COUNT = 20_000


@pytest.mark.parametrize(
    ("kind", "name"),
    [("STREAM", "pg"), ("GLOBAL", "duck"), ("LEGACY", "lake")]
    + [wide("GLOBAL", "lake"), wide("LEGACY", "duck")]
    + [wide("STREAM", name) for name in ("duck", "lake", "lite", "csvs", "lines", "s3")],
)
def test_sigkill_and_rerun_gives_every_row_exactly_once(headrace, kind, name, request):
    sink = request.getfixturevalue(name)
    pipeline = headrace.pipeline(
        SimpleNamespace(use=reference("counting_source.py")),
        sink,
        config={"state": kind, "count": COUNT, "pause": 0.01},
        resources={"checkpoint_interval_rows": 3000 if name == "s3" else 300},
    )
    chance = random.Random(kind)
    partial = set()
    patience = 3 if name == "s3" else 1
    for _ in range(5):
        with headrace.start("run", pipeline) as process:
            next(line for line in process.stderr if line.startswith("Reading"))
            time.sleep(chance.uniform(0.25, 0.6) * patience)
            process.kill()
        partial.add(len(sink.rows("left")) if "left" in sink.tables() else 0)
        # A busy machine takes longer to reach the first commit.
        if not any(partial):
            patience *= 1.5
    assert any(0 < count < COUNT for count in partial), "no kill landed in the middle of the run"

    headrace("run", pipeline)
    for table in ("left", "right"):
        rows = sorted((row["n"], row["text"]) for row in sink.rows(table))
        assert rows == [(n, f"{table}-{n}") for n in range(1, COUNT + 1)]
    statuses = [run["status"] for run in headrace.json("runs", pipeline)["runs"]]
    assert (statuses[0], statuses[-1]) == ("succeeded", "killed")


def test_no_uncommitted_file_is_visible_or_left_after_a_kill(headrace, source, lake, tmp_path):
    flood = raw(json.dumps(record({"id": 3})) + "\n", times=600_000)
    first = [*records(1, 2), state({"n": 2}), flood, hang(tmp_path / "hung")]
    source.play([stream(incremental=True)], first, [*records(3, 4), state({"n": 4})])
    pipeline = headrace.pipeline(source, lake, resources={"checkpoint_interval_rows": 1})
    with headrace.start("run", pipeline) as process:
        wait_for(lambda: lake.files() and list(lake.path.rglob("staging/*/*.staged")))
        process.kill()
    assert (list(lake.path.rglob("*.parquet")), lake.values()) == (lake.files(), [1, 2])
    headrace("run", pipeline)
    assert lake.values() == [1, 2, 3, 4]
    assert list(lake.path.rglob("*.staged")) == []
    assert list(headrace.state_folder.rglob("config.json")) == []


def test_an_idle_source_is_committed_on_time(headrace, source, lake, tmp_path):
    source.play([stream(incremental=True)], [*records(1), state({}), hang(tmp_path / "hung")])
    pipeline = headrace.pipeline(source, lake, resources={"checkpoint_interval_seconds": 1})
    with headrace.start("run", pipeline) as process:
        wait_for(lake.files)
        process.terminate()
    assert lake.values() == [1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_commits_up_to_the_checkpoint(headrace, source, sink, tmp_path, number):
    streams = [stream(incremental=True), stream("whole")]
    first = [*records(1), state({"n": 1}), *records(2), *records(1, name="whole")]
    source.play(streams, [*first, hang(tmp_path / "hung")], [])
    pipeline = headrace.pipeline(source, sink)
    with headrace.start("run", pipeline, "--json") as process:
        connector = pid_in(tmp_path / "hung")
        process.send_signal(number)
        summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["status"], alive(connector)) == (130, "interrupted", False)
    assert (sink.tables(), sink.values()) == (["items"], [1])
    headrace("run", pipeline)
    assert source.given("state")[1] == [stream_state({"n": 1})]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_no_child_or_grandchild_outlives_the_engine(headrace, source, duck, tmp_path, number):
    daemon = {"do": "daemon", "marker": str(tmp_path / "daemon")}
    source.play([stream()], [daemon, hang(tmp_path / "hung", stubborn=True)])
    with headrace.start("sync", source.use, duck.operand, start_new_session=True) as process:
        family = [pid_in(tmp_path / "daemon"), pid_in(tmp_path / "hung")]
        assert all(map(alive, family))
        os.killpg(process.pid, number)
        process.wait()
    wait_for(lambda: not any(map(alive, family)))


def test_a_daemon_that_holds_the_pipe_does_not_hold_up_the_run(load, duck, tmp_path):
    load(duck, [stream()], [{"do": "daemon", "marker": str(tmp_path / "daemon")}, *records(1)])
    assert (duck.values(), alive(pid_in(tmp_path / "daemon"))) == ([1], False)


def test_a_second_run_is_refused(headrace, source, sink, tmp_path):
    source.play([stream()], [hang(tmp_path / "hung")], records(1))
    pipeline = headrace.pipeline(source, sink)
    with headrace.start("run", pipeline) as process:
        pid_in(tmp_path / "hung")
        for command in (["run"], ["check"], ["state", "reset"]):
            assert "already running" in headrace(*command, pipeline, code=1).stderr
        elsewhere = headrace(
            "run", pipeline, env={"HEADRACE_HOME": str(tmp_path / "other")}, code=1
        )
        assert "another process" in elsewhere.stderr
        assert headrace.json("runs", pipeline)["runs"][0]["status"] == "running"
        process.terminate()
    assert len(source.calls("read")) == 1


@pytest.mark.parametrize("name", ["lake", "pg", "lite", "s3"])
def test_a_stale_writer_is_fenced_at_commit(headrace, source, tmp_path, name, request):
    sink = request.getfixturevalue(name)
    stale = [*records(1), state({"n": 1}), hang(tmp_path / "hung")]
    source.play([stream(incremental=True)], stale, [*records(1, 2), state({"n": 2})])
    pipeline = headrace.pipeline(source, sink, resources={"checkpoint_interval_seconds": 0})
    with headrace.start("run", pipeline) as process:
        pid_in(tmp_path / "hung")
        # As on a network file system that has lost the first run's lock.
        for lock in tmp_path.glob("out-parquet/_headrace/pipelines/*.lock"):
            lock.unlink()
        headrace("run", pipeline, env={"HEADRACE_HOME": str(tmp_path / "other")})
        process.terminate()
        assert "has taken over" in process.communicate()[1]
    assert (process.returncode, sink.values()) == (1, [1, 2])
