"""Streams that a tap reads through a parent, whose bookmark must not cut them short."""

import json
import shlex

import airbyte
import pytest
from airbyte import CONNECTORS, INTEGER, leave
from harness import ROOT
from singer import ScriptedTap, bookmarks, entry, incremental, record, records, schema

SDK_PYTHON = ROOT / "build" / "peers" / "singer-sdk" / "bin" / "python"


class Blog:
    """100 posts, each with three comments and a like."""

    use = "singer::" + shlex.join([str(SDK_PYTHON), str(CONNECTORS / "blog_tap.py")])

    def __init__(self, folder):
        self.path = folder / "blog.json"
        self.config = {"blog": str(self.path)}
        self.posts = [{"id": n, "at": n} for n in range(100)]
        self.comments = [{"id": n, "post": n // 3} for n in range(300)]
        self.likes = [{"id": n, "post": n, "at": 1} for n in range(100)]
        self.publish()

    def publish(self):
        tables = {"posts": self.posts, "comments": self.comments, "likes": self.likes}
        self.path.write_text(json.dumps(tables))


@pytest.fixture
def blog(tmp_path):
    return Blog(tmp_path)


@pytest.fixture
def tap(tmp_path):
    return ScriptedTap(tmp_path)


def by_name(summary, member):
    return {stream["name"]: stream[member] for stream in summary["streams"]}


def selections(tap):
    return [
        [stream["stream"] for stream in catalog["streams"] if stream["schema"]["selected"]]
        for catalog in tap.given("catalog")
    ]


def test_a_child_without_a_cursor_stays_whole(headrace, blog, duck):
    pipeline = headrace.pipeline(blog, duck, streams=["posts", "comments"])
    headrace("run", pipeline)
    blog.posts[7]["at"] = 500
    blog.comments = [*blog.comments[1:], {"id": 300, "post": 2}]
    blog.publish()
    assert by_name(headrace.json("run", pipeline), "rows") == {"posts": 2, "comments": 300}
    assert (duck.plain("posts"), duck.plain("comments")) == (blog.posts, blog.comments)
    state = headrace.json("state", "show", pipeline)["streams"][0]["state"]
    assert state["bookmarks"]["posts"]["replication_key_value"] == 500


@pytest.mark.parametrize(("write_mode", "comments"), [("replace", 300), ("upsert", 6)])
def test_a_child_is_the_same_with_parallel_streams(headrace, blog, duck, write_mode, comments):
    streams = ["posts", {"name": "comments", "write_mode": write_mode}]
    pipeline = headrace.pipeline(blog, duck, streams=streams, resources={"parallel_streams": 2})
    assert ("2 at once" in headrace("run", pipeline).stderr) == (write_mode == "replace")
    blog.posts[7]["at"] = 500
    blog.publish()
    assert by_name(headrace.json("run", pipeline), "rows") == {"posts": 2, "comments": comments}
    assert (duck.plain("posts"), duck.plain("comments")) == (blog.posts, blog.comments)


def test_a_child_with_a_cursor_starts_from_all_its_parents(headrace, blog, duck):
    headrace("run", headrace.pipeline(blog, duck, streams=["posts"]))
    pipeline = headrace.pipeline(blog, duck, streams=["posts", "likes"])
    headrace("run", pipeline)
    assert duck.plain("likes") == blog.likes
    del blog.likes[0]
    blog.publish()
    headrace("run", pipeline, "--stream=likes", "--full-refresh")
    assert duck.plain("likes") == blog.likes
    assert by_name(headrace.json("run", pipeline), "rows") == {"posts": 1, "likes": 1}


def test_a_new_stream_resumes_apart_until_it_has_been_read_once(headrace, tap, duck):
    turns = [
        [*records(1, name="a"), bookmarks(a=1)],
        *([bookmarks(a=2)], [*records(1, name="b"), bookmarks(a=9, b=1), leave(1)]),
        *([bookmarks(a=3)], [*records(2, name="b"), bookmarks(a=9, b=2)]),
        [bookmarks(a=4, b=3)],
    ]
    tap.play([incremental("a"), incremental("b")], *turns)
    headrace("sync", tap.use, duck.operand, "--stream=a")
    headrace("sync", tap.use, duck.operand, code=1)
    headrace("sync", tap.use, duck.operand)
    headrace("sync", tap.use, duck.operand)
    assert duck.values("b") == [1, 2]
    assert selections(tap)[3:] == [["a"], ["b"], ["a", "b"]]
    assert [given["bookmarks"] for given in tap.given("state")[4:]] == [{"b": 1}, {"a": 3, "b": 2}]


@pytest.mark.parametrize("alone", [[leave(1)], [schema(name="child")]], ids=["fails", "is_silent"])
def test_a_tap_that_needs_the_parent_selected_gets_it(headrace, tap, duck, alone):
    def whole(*ids):
        return [*records(1, name="parent"), *records(*ids, name="child"), bookmarks(parent=1)]

    turns = [whole(1, 2), [bookmarks(parent=2)], alone, whole(2, 3)]
    tap.play([incremental("parent"), entry("child")], *turns)
    headrace("sync", tap.use, duck.operand)
    assert "may be a child" in headrace("sync", tap.use, duck.operand, "--save=p.yaml").stderr
    assert (duck.values("parent"), duck.values("child")) == ([1], [2, 3])
    assert (selections(tap)[3], tap.given("state")[3]) == (["parent", "child"], None)
    (stored,) = headrace.json("state", "show", "p.yaml")["streams"]
    assert stored["state"]["bookmarks"] == {"parent": 2}


@pytest.mark.parametrize(
    ("declared", "first_run"),
    [({}, ["parent", "child", "other"]), ({"parent_tap_stream_id": "parent"}, ["parent", "child"])],
)
def test_a_child_that_resumes_keeps_its_replaced_parent(headrace, tap, duck, declared, first_run):
    def whole(*parents):
        return [*records(*parents, name="parent"), *records(5, name="other")]

    def with_child(number):
        return [*whole(1), *records(number, name="child"), bookmarks(child=number)]

    streams = [entry("parent"), incremental("child", **declared), entry("other")]
    tap.play(streams, with_child(1), with_child(2), whole(1, 2))
    headrace("sync", tap.use, duck.operand)
    headrace("sync", tap.use, duck.operand)
    assert selections(tap)[1:] == [first_run, ["parent", "other"]]
    assert (duck.values("parent"), duck.values("child")) == ([1, 2], [1, 2])


def test_an_empty_stream_or_a_table_costs_no_whole_read(headrace, tap, duck):
    turn = [schema(name="empty"), *records(1, name="table"), bookmarks(items=1)]
    tap.play([incremental(), entry("empty"), entry("table", is_view=False)], turn)
    headrace("sync", tap.use, duck.operand)
    summary = headrace.json("sync", tap.use, duck.operand)
    assert selections(tap)[1:] == [["items", "empty", "table"], ["empty"]]
    assert "--full-refresh" in by_name(summary, "caveats")["empty"][0]


def test_a_child_that_starts_empty_gets_the_rows_of_later_parents(headrace, tap, duck):
    def parents(*ids):
        return [schema(name="child"), *records(*ids, name="parent"), bookmarks(parent=ids[-1])]

    whole = [*parents(1, 2), *records(7, name="child")]
    turns = [parents(1), parents(2), [schema(name="child")], whole]
    tap.play([incremental("parent"), entry("child")], *turns)
    headrace("sync", tap.use, duck.operand)
    headrace("sync", tap.use, duck.operand)
    assert (duck.values("parent"), duck.values("child")) == ([1, 2], [7])


def test_what_a_resumed_tap_may_miss_or_repeat_is_said(headrace, tap, duck):
    items = incremental(columns={"id": INTEGER, "at": INTEGER}, replication_key="at")
    turn = [record({"id": 1, "at": 5}), *records(1, name="child"), bookmarks(items=5)]
    tap.play([items, entry("child", table_key_properties=["id"])], turn)
    streams = ["items", {"name": "child", "write_mode": "upsert"}]
    pipeline = headrace.pipeline(tap, duck, streams=streams)
    assert headrace.json("run", pipeline)["guarantee"] == "exactly_once"
    summary = headrace.json("run", pipeline)
    assert (duck.values(), by_name(summary, "guarantee")["items"]) == ([1, 1], "at_least_once")
    assert "parents that changed" in by_name(summary, "caveats")["child"][0]


def test_a_legacy_airbyte_state_does_not_reach_a_replaced_stream(headrace, source, duck):
    def turn(since, *children):
        state = airbyte.message({"data": {"since": since}})
        return [*airbyte.records(since), *airbyte.records(*children, name="child"), state]

    streams = [airbyte.stream(incremental=True), airbyte.stream("child")]
    source.play(streams, turn(1, 1, 2), turn(2, 3), turn(9, 1, 2, 3))
    pipeline = headrace.pipeline(source, duck)
    headrace("run", pipeline)
    headrace("run", pipeline)
    assert (duck.values(), duck.values("child")) == ([1, 2], [1, 2, 3])
    assert source.given("state") == [None, {"since": 1}, None]
    assert headrace.json("state", "show", pipeline)["whole"] == {"since": 2}
