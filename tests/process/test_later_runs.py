"""A later run starts an installed connector only to discover and to read."""

import json
import shutil
import sqlite3

import pytest
import singer
from airbyte import checked, control, error, hang, leave, records, status, stream
from foreign import ScriptedSink
from harness import permissions, pid_in
from packages import own_cache, running, write_wheel

ALL = ["spec", "check", "discover", "read"]
SECRET = "zq-first-token-77"
SPEC = {"properties": {"token": {"type": "string", "airbyte_secret": True}, "shop": {}}}
REFUSED = [[checked("FAILED", "the token has expired")]]


@pytest.fixture(autouse=True)
def cache(headrace):
    folder = own_cache(headrace)
    headrace.env["PIP_NO_INDEX"] = "1"
    return folder


def packaged(folder, script, *arguments, version="1", protocol="airbyte"):
    name = script.removesuffix(".py").replace("_", "-")
    wheel = write_wheel(folder, name, version, code=running(script, *arguments))
    return f"{protocol}::pip:{name} @ {wheel.as_uri()}"


@pytest.fixture
def run(headrace, source, duck, tmp_path):
    """Plays one read, and returns the commands with which the source was started."""
    source.use = packaged(tmp_path, "scripted_source.py", source.script)
    source.config = {"token": SECRET}

    def once(*steps, code=0, spec=SPEC, keys=None, streams=None, **turns):
        source.play(streams or [stream()], list(steps) or records(1), spec=spec, **turns)
        once.summary = headrace.json(
            "run", headrace.pipeline(source, duck, **(keys or {})), code=code
        )
        return verbs(source)

    return once


def verbs(source):
    lines = source.script.with_suffix(".calls").read_text().splitlines()
    return [json.loads(line)["verb"] for line in lines]


def test_a_later_run_only_discovers_and_reads(run, duck):
    assert run() == ALL
    assert run(*records(2)) == ["discover", "read"]
    assert run(*records(3)) == ["discover", "read"]
    assert duck.values() == [3]


def test_the_remembered_spec_still_validates_and_masks(run, headrace, source):
    run()
    source.play([stream()], [error(f"refused {SECRET}"), leave(1)])
    assert "refused ****" in headrace("run", "pipeline.yaml", code=1).stderr
    source.config = {"token": ["a list"]}
    assert run(code=2) == []


def test_check_and_a_dry_run_always_check(run, headrace, source):
    run()
    source.play([stream()], check_turns=REFUSED)
    assert "has expired" in headrace("check", "pipeline.yaml", code=1).stderr
    assert "has expired" in headrace("run", "pipeline.yaml", "--dry-run", code=1).stderr


def test_other_settings_secrets_or_permissions_are_checked(run, source):
    run()
    for change in [{"shop": "b"}, {"token": "zq-second-token-77"}]:
        source.config |= change
        assert run() == ALL[1:]
    assert run(keys={"permissions": permissions(variables=[])}) == ALL[1:]


def test_a_connector_that_has_changed_is_asked_again(run, source, cache, tmp_path):
    run()
    (module,) = cache.glob("venvs/*/lib/*/site-packages/scripted_source/__init__.py")
    module.write_text(module.read_text() + "# mended\n")
    assert run() == ALL
    shutil.rmtree(cache / "venvs")
    assert run() == ALL
    source.use = packaged(tmp_path, "scripted_source.py", source.script, version="2")
    assert run() == ALL
    assert run() == ALL[2:]


def test_nothing_is_remembered_of_an_editable_install(run, cache):
    run()
    (origin,) = cache.glob("venvs/*/lib/*/site-packages/scripted_source-*/direct_url.json")
    origin.write_text(json.dumps({"url": "file:///src", "dir_info": {"editable": True}}))
    assert [run(), run()] == [ALL, ALL]


def test_nothing_is_remembered_of_a_command_line(headrace, source, duck):
    source.play([stream()], records(1))
    for _ in range(2):
        headrace("sync", source.use, duck.operand)
    assert verbs(source) == ALL + ALL


@pytest.mark.parametrize(
    "setting",
    [
        {"default": "zq-from-a-variable"},
        {"default": "2031-05-06T00:00:00Z"},
        {"default": "short", "airbyte_secret": True},
    ],
)
def test_a_spec_that_may_hold_a_secret_or_the_date_is_not_kept(run, headrace, cache, setting):
    headrace.env["SHOP_KEY"] = "zq-from-a-variable"
    spec = {"properties": SPEC["properties"] | {"shop": setting}}
    assert [run(spec=spec), run(spec=spec)] == [ALL, ["spec", "discover", "read"]]
    assert list(cache.glob("specs/*")) == []


@pytest.mark.parametrize("text", ['{"version": 1, "ans', '{"version": 2, "answer": {}}'])
def test_a_spec_that_cannot_be_read_back_is_asked_for(run, cache, text):
    run()
    (file,) = cache.glob("specs/*")
    file.write_text(text)
    assert [run(), run()] == [["spec", "discover", "read"], ALL[2:]]


def test_the_state_alone_cannot_confirm_a_guess_at_a_secret(run, headrace, cache):
    def seal():
        with sqlite3.connect(headrace.state_folder / "state.db") as state:
            ((value,),) = state.execute("SELECT value FROM _headrace_values")
        return json.loads(json.loads(value))["source"]

    run()
    first = seal()
    assert (cache / "check.key").stat().st_mode & 0o777 == 0o600
    (cache / "check.key").unlink()
    assert run() == ALL[1:]
    assert seal() != first


@pytest.mark.parametrize("failing", ["discover", "read"])
@pytest.mark.parametrize(
    ("refusal", "code"), [(REFUSED, 1), ([[error("no such shop", "config_error"), leave(1)]], 2)]
)
def test_a_failure_is_explained_as_the_check_would_have(run, duck, failing, refusal, code):
    run()
    turns = {f"{failing}_turns": [[error("KeyError: 'data'"), leave(1)]], "check_turns": refusal}
    assert run(code=code, **turns)[-2:] == [failing, "check"]
    unchecked = run.summary["error"]
    assert run(code=code, **turns) == ["check"]
    assert unchecked == run.summary["error"]
    assert duck.values() == [1]


def test_a_failure_that_the_check_does_not_explain_stays(run):
    run()
    assert run(error("page 2 is broken"), leave(1), code=1) == ["discover", "read", "check"]
    assert "page 2 is broken" in run.summary["error"]["message"]
    assert [run(), run()] == [ALL[1:], ALL[2:]]


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_the_run_after_one_that_was_ended_checks(run, headrace, source, tmp_path, ending):
    run()
    source.play([stream()], [hang(tmp_path / "pid")])
    with headrace.start("run", "pipeline.yaml") as process:
        pid_in(tmp_path / "pid")
        getattr(process, ending)()
    assert verbs(source) == ALL[2:]
    assert run() == ALL[1:]


def test_a_table_is_not_emptied_without_a_check(run, duck):
    run()
    run(leave(0), check_turns=REFUSED, code=1)
    assert "has expired" in run.summary["error"]["message"]
    assert duck.values() == [1]
    run()
    assert run(leave(0)) == ["discover", "read", "check"]
    assert duck.values() == []


@pytest.mark.parametrize(
    "other",
    [
        records(8, name="other"),
        [status("items", "COMPLETE"), status("other", "INCOMPLETE"), leave(1)],
    ],
    ids=["has rows", "fails"],
)
def test_nor_is_it_whatever_another_stream_does(run, duck, other):
    both = [stream(), stream("other")]
    run(*records(1), *records(7, name="other"), streams=both)
    run(*other, streams=both, check_turns=REFUSED, code=1)
    assert "has expired" in run.summary["error"]["message"]
    assert (duck.values(), duck.values("other")) == ([1], [7])


def test_an_increment_of_nothing_is_checked(run):
    streams = [stream(incremental=True)]
    run(streams=streams)
    run(leave(0), streams=streams, check_turns=REFUSED, code=1)
    assert "has expired" in run.summary["error"]["message"]


def test_a_check_is_good_for_a_day_however_many_runs_skip_it(run, headrace):
    def age(hours):
        with sqlite3.connect(headrace.state_folder / "state.db") as state:
            ((value,),) = state.execute("SELECT value FROM _headrace_values")
            passed = json.loads(json.loads(value))
            passed["checked_at"] -= hours * 3_600_000
            state.execute("UPDATE _headrace_values SET value = ?", [json.dumps(json.dumps(passed))])

    run()
    age(13)
    assert run() == ALL[2:]
    age(13)
    assert [run(), run()] == [ALL[1:], ALL[2:]]


def test_a_token_is_kept_whichever_command_rotates_it(run, source):
    def tokens(verb):
        return [config["token"] for config in source.given("config", verb)]

    run(control({"token": "zq-rotated-by-read"}), *records(1))
    assert run(
        control({"token": "zq-by-a-failed-read"}),
        leave(1),
        check_turns=[[control({"token": "zq-by-the-late-check"}), checked("FAILED")]],
        code=1,
    ) == ["discover", "read", "check"]
    assert tokens("read") + tokens("check") == ["zq-rotated-by-read", "zq-by-a-failed-read"]
    run()
    assert tokens("check") == ["zq-by-the-late-check"]


def test_a_destination_only_writes(headrace, source, tmp_path):
    sink = ScriptedSink(tmp_path, "airbyte")
    sink.use = packaged(tmp_path, "scripted_sink.py", "airbyte", sink.folder)
    pipeline = headrace.pipeline(source, sink, load={"write_mode": "append"})
    source.play([stream()], records(1), records(2))
    headrace("run", pipeline)
    sink.play(spec=None)
    assert "destination is as in the last run" in headrace("run", pipeline, "-v").stderr
    assert sink.rows() == [{"id": 2}]


def test_a_tap_is_asked_for_its_help_once(headrace, duck, tmp_path):
    tap = singer.ScriptedTap(tmp_path)
    tap.use = packaged(tmp_path, "scripted_tap.py", tap.script, protocol="singer")
    tap.play([singer.entry()], singer.records(1), singer.records(2))
    for _ in range(2):
        headrace("run", headrace.pipeline(tap, duck))
    assert verbs(tap) == ["help", "discover", "read", "discover", "read"]
    assert duck.values() == [2]
