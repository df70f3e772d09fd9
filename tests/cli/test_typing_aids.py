"""`init` in a real terminal, completion in real shells, and the pipeline schema."""

import re
import shlex
from contextlib import contextmanager

import jsonschema
import pexpect
import pytest
import yaml
from airbyte import INTEGER, STRING, checked, records, stream
from harness import COMMAND
from postgres_server import PASSWORD
from published import postgres_settings

TOKEN = 'it\'s $HOME "0012" ${X}'
SPEC = {
    "required": ["region", "credentials", "page"],
    "properties": {
        "region": {"enum": ["eu", "us"]},
        "page": INTEGER,
        "since": STRING,
        "credentials": {
            "oneOf": [
                {"title": "None", "properties": {"kind": {"const": "none"}}},
                {
                    "title": "Key",
                    "required": ["kind", "pin"],
                    "properties": {
                        "kind": {"const": "key"},
                        "pin": STRING | {"airbyte_secret": True},
                    },
                },
            ]
        },
    },
}


@contextmanager
def terminal(headrace, *words):
    env = headrace.env | {"NO_COLOR": "1"}
    options = {"cwd": headrace.folder, "env": env, "encoding": "utf-8", "timeout": 120}
    with pexpect.spawn(str(COMMAND), list(words), **options) as child:
        child.delaybeforesend = None
        yield child


def converse(child, *exchanges):
    shown = ""
    for question, answer in exchanges:
        child.expect_exact(question)
        shown += child.before
        child.sendline(answer)
    return shown + child.read()


def run_with_secrets(headrace):
    headrace(
        "-c", f". ./pipeline.env && {shlex.quote(str(COMMAND))} run pipeline.yaml", command="sh"
    )


def test_init_asks_by_the_spec_and_keeps_secrets_apart(headrace, source, pg):
    checks = [[checked("FAILED", f"{TOKEN} is wrong")], [checked()]]
    source.play([stream()], records(1), spec=SPEC, check=checks)
    good = postgres_settings(pg)
    with terminal(headrace, "init") as child:
        shown = converse(
            child,
            ("Source: ", "postgers"),
            ("Did you mean 'postgres'?", source.use),
            ("region (1 to 2): ", "us"),
            ("credentials (1 to 2): ", "2"),
            ("credentials.pin (hidden): ", TOKEN),
            ("page: ", "50"),
            ("Another setting", "sinse"),
            ("Did you mean 'since'?", "since"),
            ("since: ", "2031"),
            ("Another setting", ""),
            ("**** is wrong", ""),
            ("Destination: ", pg.url.replace(f":{PASSWORD}", "")),
            ("Setting to change", "password"),
            ("password (hidden): ", "wrong-one"),
            ("Setting to change", ""),
            ("password authentication failed", "password"),
            ("password (hidden): ", good["password"]),
            ("Setting to change", ""),
        )
    assert child.exitstatus == 0
    written = (headrace.folder / "pipeline.yaml").read_text()
    assert not any(secret in shown + written for secret in ("0012", PASSWORD, "wrong-one"))
    assert (headrace.folder / "pipeline.env").stat().st_mode & 0o077 == 0
    run_with_secrets(headrace)
    credentials = {"kind": "key", "pin": TOKEN}
    assert source.given("config") == [
        {"region": "us", "credentials": credentials, "page": 50, "since": "2031"}
    ]
    assert pg.values() == [1]
    assert "exists already" in headrace("init", code=2).stderr


def test_init_takes_a_password_out_of_a_url(headrace, pg, lake):
    pg.sql("CREATE TABLE items AS SELECT 1 AS id")
    headrace("init", stdin=f"postgres\n{pg.url}\n\n{lake.path}\n")
    written = (headrace.folder / "pipeline.yaml").read_text()
    assert PASSWORD not in written
    assert yaml.safe_load(written)["pipeline"].startswith("test")
    run_with_secrets(headrace)
    assert lake.values() == [1]


def test_init_that_is_given_up_writes_nothing_and_restores_the_terminal(headrace, source):
    source.play([], spec={"required": ["password"]})
    with terminal(headrace, "init", "--source", source.use) as child:
        child.expect_exact("password (hidden): ")
        assert not child.getecho()
        child.sendintr()
        child.expect_exact("interrupted")
        assert child.getecho()
        assert child.wait() == 130
    assert "no answer to 'password'" in headrace("init", "--source", source.use, code=2).stderr
    assert list(headrace.folder.glob("pipeline.*")) == []


def test_slips_are_named(headrace, source, lake):
    pipeline = headrace.pipeline(source, lake)
    assert "Did you mean 'pipeline.yaml'?" in headrace("run", "pipeline.yml", code=2).stderr
    assert "Did you mean 'export'?" in headrace("dlq", "expot", pipeline, code=2).stderr
    with terminal(headrace, "state", "import", "pipeline.yaml") as child:
        assert "name a FILE" in child.read()


SHELLS = {
    "bash": ("--norc", 'eval "$(headrace completion bash)"'),
    "zsh": ("-f", 'autoload compinit; compinit -u; eval "$(headrace completion zsh)"'),
    "fish": ("--no-config", "headrace completion fish | source"),
}


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes(headrace, shell):
    flag, setup = SHELLS[shell]
    (headrace.folder / "unique.yaml").touch()
    # It stands in for the command, and shows what the shell made of the line.
    stand_in = headrace.folder / "headrace"
    stand_in.write_text(
        f'#!/bin/sh\ncase $1 in *complet*) exec {COMMAND} "$@";; esac\necho "got<$*>"'
    )
    stand_in.chmod(0o755)
    env = {
        "PATH": f"{headrace.folder}:/usr/bin:/bin",
        "HOME": str(headrace.folder),
        "TERM": "xterm",
    }
    with pexpect.spawn(shell, [flag], cwd=headrace.folder, env=env, encoding="utf-8") as child:
        child.sendline(f"{setup}; headrace ready")
        child.expect_exact("got<ready>")
        for typed, completed in {
            "sta\timp\tuni\t--str\tx": "state import unique.yaml --stream x",
            "sync a b --write-m\tup\t": "sync a b --write-mode upsert",
        }.items():
            child.sendline(f"headrace {typed}")
            child.expect(r"got<(.*?)>")
            assert child.match[1] == completed


def maps(schema, value):
    """Each map that the schema describes, with a pipeline that has `value` in its place."""
    for alternative in schema.get("anyOf", []):
        yield from maps(alternative, value)
    for keys, inner in maps(schema["items"], value) if "items" in schema else []:
        yield keys, [inner]
    if "properties" in schema:
        yield set(schema["properties"]), value
        for key, child in schema["properties"].items():
            yield from ((keys, {key: inner}) for keys, inner in maps(child, value))


def test_the_schema_has_exactly_the_keys_that_the_engine_reads(headrace):
    schema = headrace.json("schema")
    jsonschema.Draft7Validator.check_schema(schema)
    found = list(maps(schema, {"zzzzzzzzzzzz": 1}))
    assert len(found) > 20
    for keys, pipeline in found:
        (headrace.folder / "p.yaml").write_text(yaml.dump(pipeline))
        (line,) = [
            each for each in headrace("run", "p.yaml", code=2).stderr.splitlines() if "zzz" in each
        ]
        assert set(re.findall(r"\w+", line.rpartition(":")[2])) == keys


@pytest.mark.parametrize(
    ("more", "valid"),
    [
        ({"resources": {"max_memory": "1gb", "parallelism": "${N}"}, "version": 1.0}, True),
        ({"resources": {"max_memory": "lots"}}, False),
        ({"resources": {"parallel_streams": 32}}, True),
        ({"resources": {"parallel_streams": 33}}, False),
        ({"state": {"backend": "mysql"}}, False),
        ({"source": {"use": "csv", "streams": [{"table": "x"}]}}, False),
    ],
)
def test_the_schema_and_the_engine_agree_on_values(headrace, lake, more, valid):
    pipeline = {
        "source": {"use": "csv"},
        "destination": {"use": "parquet", "config": lake.config},
    } | more
    (headrace.folder / "p.yaml").write_text(yaml.dump(pipeline))
    headrace("runs", "p.yaml", env={"N": "2"}, code=0 if valid else 2)
    assert jsonschema.Draft7Validator(headrace.json("schema")).is_valid(pipeline) == valid


SHOP = """CREATE SCHEMA core; CREATE TABLE core.log AS SELECT 1 AS id; CREATE TABLE tmp_x (id int);
    CREATE TABLE core.users (id int PRIMARY KEY, created_at timestamptz, updated_at timestamptz);
    CREATE TABLE orders (id int PRIMARY KEY, modified timestamp);
    INSERT INTO core.users VALUES (1, now(), now())"""


def test_init_asks_which_tables_and_how(headrace, origin, duck):
    origin.sql(SHOP)
    answers = ["sales.*", "*, !tmp_*", "histroy", "history", "", "none"]
    shown = headrace(
        "init", "--source", origin.url, "--destination", duck.path, stdin="\n".join(answers)
    ).stderr
    assert "no stream that matches 'sales.*'" in shown and "Did you mean 'history'?" in shown
    written = yaml.safe_load((headrace.folder / "pipeline.yaml").read_text())
    assert written["source"]["streams"] == [
        {"name": "*"},
        {"name": "core.log", "write_mode": "replace"},
        {"name": "core.users", "cursor_field": "updated_at", "detect_deletes": True},
    ]
    assert written["source"]["exclude_streams"] == ["tmp_*"]
    recommended = {
        "write_mode": "history",
        "schema_pattern": "{namespace}",
        "load_columns": True,
        "copy_keys": True,
    }
    assert recommended.items() <= written["destination"].items()
    run_with_secrets(headrace)
    assert duck.tuples("SELECT id, _headrace_valid_to FROM core.users") == [(1, None)]


def test_init_takes_what_it_recommends_when_the_input_ends(headrace, origin, lite):
    origin.sql(SHOP)
    headrace("init", "--source", origin.url, "--destination", lite.path)
    run_with_secrets(headrace)
    assert lite.tables() == ["core_log", "core_users", "public_orders", "public_tmp_x"]
