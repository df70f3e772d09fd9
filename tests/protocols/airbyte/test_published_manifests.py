"""Declarative sources, run by the real airbyte-cdk against a paged API on loopback."""

import json

import pytest
from published import MANIFEST, PagedApi

CUSTOM_CODE = """
from dataclasses import dataclass
from pathlib import Path

from airbyte_cdk.sources.declarative.extractors.record_extractor import RecordExtractor

Path("ran").touch()


@dataclass
class Doubler(RecordExtractor):
    def extract_records(self, response):
        for item in response.json()["data"]:
            yield item | {"double": 2 * item["id"]}
"""


def item(n, day=None):
    return {"id": n, "at": f"2021-01-{day or n:02}T00:00:00Z"}


@pytest.fixture
def api():
    with PagedApi([item(n) for n in range(1, 6)]).serving() as serving:
        yield serving


def test_every_page_then_only_what_is_new(headrace, api, duck):
    pipeline = headrace.pipeline(api, duck)
    headrace("run", pipeline)
    assert duck.values() == [1, 2, 3, 4, 5]
    assert [query.get("offset") for query in api.queries[-3:]] == [None, "2", "4"]
    api.items += [item(6), item(1, day=7)]
    assert headrace.json("run", pipeline)["rows"] == 3
    assert api.queries[-1]["since"] == item(5)["at"]
    assert [row["at"].day for row in duck.plain()] == [7, 2, 3, 4, 5, 6]


def test_a_later_run_is_checked_if_it_fails_or_the_manifest_changes(headrace, api, duck, tmp_path):
    def run(code=0):
        api.queries.clear()
        return headrace.json("sync", use, duck.operand, *api.flags, code=code)

    use = "airbyte::manifest:manifest.yaml"
    (tmp_path / "manifest.yaml").write_text(MANIFEST.read_text())
    run()
    run()
    assert {query["since"] for query in api.queries} == {item(5)["at"]}
    (tmp_path / "manifest.yaml").write_text(MANIFEST.read_text() + "# changed\n")
    run()
    assert api.queries[0]["since"] == "2020-01-01T00:00:00Z"
    api.KEY = "another"
    assert "source: 'check' failed" in run(code=1)["error"]["message"]
    assert duck.values() == [1, 2, 3, 4, 5]


def test_the_spec_and_its_secrets_are_the_manifests(headrace, api):
    assert headrace.json("spec", api.use)["required"] == ["url", "key"]
    assert "'key'" in headrace("check", api.use, f"-surl={api.url}", code=2).stderr
    result = headrace("check", api.use, f"-surl={api.url}", "-skey=zq-wrong-77", "-v", code=1)
    assert "401" in result.stderr
    assert "zq-wrong-77" not in result.stderr


def test_custom_code_runs_only_when_allowed(headrace, api, duck, tmp_path):
    custom = "type: CustomRecordExtractor, class_name: components.Doubler"
    text = MANIFEST.read_text().replace("type: DpathExtractor, field_path: [data]", custom)
    (tmp_path / "manifest.yaml").write_text(text)
    (tmp_path / "components.py").write_text(CUSTOM_CODE)
    command = ["sync", "airbyte::manifest:manifest.yaml", duck.operand, *api.flags]
    assert "AIRBYTE_ENABLE_UNSAFE_CODE" in headrace(*command, code=2).stderr

    # Nor can the settings smuggle it in.
    (tmp_path / "code.json").write_text(json.dumps({"__injected_components_py": CUSTOM_CODE}))
    headrace("check", api.use, *api.flags, "--source-config=code.json", code=1)
    assert not (tmp_path / "ran").exists()

    headrace(*command, env={"AIRBYTE_ENABLE_UNSAFE_CODE": "true"})
    assert duck.values(column="double") == [2, 4, 6, 8, 10]


@pytest.mark.parametrize(
    ("text", "shown"), [(None, "m.yaml"), ("a: [", "m.yaml"), ("name: x", "no Airbyte manifest")]
)
def test_what_is_no_manifest(headrace, tmp_path, text, shown):
    if text:
        (tmp_path / "m.yaml").write_text(text)
    assert shown in headrace("spec", "airbyte::manifest:m.yaml", code=2).stderr
