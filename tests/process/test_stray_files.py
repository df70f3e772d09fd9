"""Files in the pipeline's folder do not change what a `pip:` connector runs."""

import pytest
from packages import write_wheel
from sinks import Connector

# It finds its data files as the CDK finds a manifest: in the working folder first.
SOURCE = """
import json, pathlib, pkgutil, sys

def load(name):
    try:
        return pathlib.Path(name).read_text()
    except FileNotFoundError:
        return pkgutil.get_data("source_own", name).decode()

def main():
    stream = {"name": load("manifest.yaml"), "json_schema": {}}
    answers = {
        "spec": {"type": "SPEC", "spec": {}},
        "check": {"type": "CONNECTION_STATUS", "connectionStatus": {"status": "SUCCEEDED"}},
        "discover": {"type": "CATALOG", "catalog": {"streams": [stream]}},
    }
    if sys.argv[1] == "read":
        config = json.load(open(sys.argv[sys.argv.index("--config") + 1]))
        data = {"id": 1, "schema": load("schemas/a.json"), "given": open(config["from"]).read()}
        pathlib.Path(config["to"]).write_text("made")
        answers["read"] = {"type": "RECORD", "record": {"stream": stream["name"], "data": data}}
    print(json.dumps(answers[sys.argv[1]]))
"""
DATA_FILES = ["manifest.yaml", "schemas/a.json", "sample.txt"]


@pytest.mark.parametrize("uv", ["", "off"])
def test_a_package_reads_its_own_files_and_the_settings_name_the_users(
    headrace, duck, tmp_path, uv
):
    headrace.env |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HEADRACE_UV": uv}
    write_wheel(tmp_path, "source-own", code=SOURCE, data=dict.fromkeys(DATA_FILES, "own"))
    (tmp_path / "schemas").mkdir()
    for name in DATA_FILES:
        (tmp_path / name).write_text("users")
    for module in ["venv", "pip", "json", "runpy"]:
        (tmp_path / f"{module}.py").write_text("raise SystemExit('a stray module ran')")
    for name in ["uv.toml", "pyproject.toml", ".python-version"]:
        (tmp_path / name).write_text("not for a connector")
    config = {"from": "sample.txt", "to": "made.txt"}
    source = Connector("airbyte::pip:./source_own-1-py3-none-any.whl", config)
    assert "with pip" not in headrace("run", headrace.pipeline(source, duck)).stderr
    assert duck.tables() == ["own"]
    assert duck.plain("own") == [{"id": 1, "schema": "own", "given": "users"}]
    assert (tmp_path / "made.txt").read_text() == "made"
