import pytest
from airbyte import ScriptedSource
from harness import DuckDbSink, Headrace, ParquetSink


@pytest.fixture
def headrace(tmp_path):
    return Headrace(tmp_path)


@pytest.fixture
def source(tmp_path):
    return ScriptedSource(tmp_path)


@pytest.fixture
def duck(tmp_path):
    return DuckDbSink(tmp_path)


@pytest.fixture
def lake(tmp_path):
    return ParquetSink(tmp_path)


@pytest.fixture(params=["duck", "lake"])
def sink(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def load(headrace, source):
    """Plays one read of `streams` into a sink, and returns the run's JSON summary."""

    def run(sink, streams, steps, *flags, code=0):
        source.play(streams, steps)
        return headrace.json("sync", source.use, sink.operand, *flags, code=code)

    return run
