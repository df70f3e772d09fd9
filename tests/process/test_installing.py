"""`pip:` installs with uv what pip would install, and with pip what uv cannot."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harness import COMMAND, permissions
from packages import index_of, own_cache, write_wheel
from sinks import Connector

# Its spec tells what was installed, and how.
TELLER = """
import importlib.metadata as metadata, json, sys

def main():
    told = {each.name: each.version for each in metadata.distributions()}
    told["installer"] = metadata.distribution("source-a").read_text("INSTALLER").strip()
    told["python"] = sys.version.split()[0]
    stream = {"name": "items", "json_schema": {}}
    print(json.dumps({
        "spec": {"type": "SPEC", "spec": {"connectionSpecification": {"told": told}}},
        "check": {"type": "CONNECTION_STATUS", "connectionStatus": {"status": "SUCCEEDED"}},
        "discover": {"type": "CATALOG", "catalog": {"streams": [stream]}},
        "read": {"type": "RECORD", "record": {"stream": "items", "data": {"id": 1}}},
    }[sys.argv[1]]))
"""
USE = "airbyte::pip:source-a"
OURS = f"3.{sys.version_info.minor}"
TOKEN = "zq-index-token-77"


@pytest.fixture(autouse=True)
def cache(headrace):
    return own_cache(headrace)


@pytest.fixture
def wheels(headrace, tmp_path):
    """The only place that has packages."""
    headrace.env |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "wheels"}
    return tmp_path / "wheels"


def publish(folder, version="1", *fields):
    return write_wheel(folder, "source-a", version, code=TELLER, fields=fields)


def installed(headrace, use=USE, *more, **env):
    told = headrace.json("spec", use, env=env)["told"]
    return tuple(told[name] for name in ("installer", "source-a", *more))


@pytest.mark.parametrize(("uv", "installer"), [("", "uv"), ("off", "pip"), ("/bin/false", "pip")])
def test_the_command_is_the_packages_and_not_a_dependencys(headrace, wheels, uv, installer):
    write_wheel(wheels, "a-library", "3", code="def main(): pass")
    wheel = publish(wheels, "1", "Requires-Dist: a-library")
    assert installed(headrace, USE, "a-library", HEADRACE_UV=uv) == (installer, "1", "3")
    if installer == "uv":
        assert installed(headrace, f"airbyte::pip:{wheel}") == ("uv", "1")


def test_a_uv_that_is_named_has_to_exist(headrace):
    assert "HEADRACE_UV" in headrace("spec", USE, env={"HEADRACE_UV": "./no"}, code=2).stderr


def test_a_virtualenv_has_the_setuptools_that_pythons_own_has(headrace, wheels, cache):
    publish(wheels)
    found = []
    for uv in ("", "off"):
        found.append(headrace.json("spec", USE, env={"HEADRACE_UV": uv})["told"].get("setuptools"))
        shutil.rmtree(cache)
    assert found[0] == found[1]


def test_a_virtualenv_that_pip_made_stays(headrace, wheels, duck):
    publish(wheels)
    assert installed(headrace, HEADRACE_UV="off") == ("pip", "1")
    publish(wheels, "2")
    headrace("sync", USE, duck.operand)
    assert (installed(headrace), duck.values()) == (("pip", "1"), [1])


def test_a_wheel_that_was_built_again_is_installed_again(headrace, wheels, cache):
    for library in ("b", "c"):
        write_wheel(wheels, library)
        publish(wheels, "1", f"Requires-Dist: {library}")
        assert installed(headrace, USE, library) == ("uv", "1", "1")
        assert {file.stat().st_nlink for file in cache.glob("venvs/**/*.py")} == {1}
        shutil.rmtree(cache / "venvs")


def test_pips_files_and_variables_override_each_other_in_pips_order(headrace, tmp_path, cache):
    for version in "12345":
        publish(tmp_path / version, version)
    del headrace.env["PIP_CONFIG_FILE"]
    headrace.env |= {"HOME": str(tmp_path), "XDG_CONFIG_DIRS": str(tmp_path / "shared")}
    headrace.env.pop("XDG_CONFIG_HOME", None)

    def version_after(file, text, **env):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(text)
        shutil.rmtree(cache, ignore_errors=True)
        installer, version = installed(headrace, **env)
        assert installer == "uv"
        return version

    user = ".config/pip/pip.conf"
    assert version_after("shared/pip/pip.conf", "[global]\nno-index=yes\nfind-links=5") == "5"
    assert version_after(user, "[global]\n; old\nfind_links:\n  1\n  2\n  missing") == "2"
    assert version_after(user, "[install]\nfind-links=3\n[global]\nfind-links=4") == "3"
    assert version_after("own.conf", "[download]\nfind-links=4", PIP_CONFIG_FILE="own.conf") == "5"
    assert version_after("own.conf", "", PIP_FIND_LINKS="1") == "1"


def test_uvs_own_settings_do_not_move_the_index(headrace, wheels, tmp_path):
    publish(wheels)
    publish(tmp_path / "other", "2")
    assert installed(headrace, UV_FIND_LINKS="other") == ("uv", "1")


def test_constraints_and_pre_releases(headrace, wheels, tmp_path, cache):
    for version in ("1", "2", "3rc1"):
        publish(wheels, version)
    (tmp_path / "pins.txt").write_text("source-a<2\n")
    for env, version in [
        ({}, "2"),
        ({"PIP_PRE": "1"}, "3rc1"),
        ({"PIP_CONSTRAINT": "pins.txt"}, "1"),
    ]:
        assert installed(headrace, **env) == ("uv", version)
        shutil.rmtree(cache)


def test_the_best_version_of_all_indexes_wins(headrace, tmp_path):
    publish(tmp_path / "main", "2", "Requires-Dist: b")
    publish(tmp_path / "extra", "1")
    write_wheel(tmp_path / "extra", "b", "7")
    with index_of(tmp_path / "main") as main, index_of(tmp_path / "extra") as extra:
        env = {"PIP_INDEX_URL": f"http://{main}/s", "PIP_EXTRA_INDEX_URL": f"http://{extra}/s"}
        assert installed(headrace, USE, "b", **env) == ("uv", "2", "7")


def test_an_indexs_password_reaches_no_command_line_log_or_file(headrace, tmp_path, cache):
    publish(tmp_path / "private")
    spy = tmp_path / "spy"
    spy.write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/words\nexec {COMMAND.parent}/uv "$@"\n')
    spy.chmod(0o755)
    with index_of(tmp_path / "private", login=f"me:{TOKEN}") as index:
        headrace.env |= {"PIP_INDEX_URL": f"http://me:{TOKEN}@{index}/s", "HEADRACE_UV": str(spy)}
        said = headrace("spec", USE, "-vv").stderr
        said += headrace("spec", "airbyte::pip:absent", "-vv", code=2).stderr
    assert installed(headrace) == ("uv", "1")
    assert "pip could not install 'absent'" in said
    assert TOKEN not in said + (tmp_path / "words").read_text()
    files = [file for file in cache.rglob("*") if file.is_file() and not file.is_symlink()]
    assert [file for file in files if TOKEN.encode() in file.read_bytes()] == []


def test_a_private_authority_and_a_trusted_host(headrace, tmp_path, cache):
    def certificate(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", name]
        request = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", *more]
        made = subprocess.run(request, cwd=tmp_path, capture_output=True, text=True, check=True)
        (tmp_path / name).write_text((tmp_path / name).read_text() + made.stdout)
        return tmp_path / name

    certificate("ca")
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:false"]
    publish(tmp_path / "private")
    with index_of(tmp_path / "private", certificate=certificate("it", "-CA", "ca", *leaf)) as index:
        headrace.env |= {"PIP_INDEX_URL": f"https://{index}/s", "PIP_RETRIES": "0"}
        headrace("spec", USE, code=2)
        for env in [{"PIP_CERT": "ca"}, {"REQUESTS_CA_BUNDLE": "ca"}, {"PIP_TRUSTED_HOST": index}]:
            shutil.rmtree(cache)
            assert installed(headrace, **env) == ("uv", "1")


def test_a_proxy_and_an_index_without_tls(headrace, tmp_path):
    publish(tmp_path / "far")
    with index_of(tmp_path / "far") as proxy:
        headrace.env |= {"PIP_INDEX_URL": "http://index.invalid/s", "PIP_PROXY": f"http://{proxy}"}
        assert "pip's setting 'index-url'" in headrace("spec", USE, code=2).stderr
        assert installed(headrace, PIP_TRUSTED_HOST="index.invalid") == ("uv", "1")


def test_pip_installs_if_uv_cannot_keep_to_a_setting(headrace, wheels):
    publish(wheels, "1", "Requires-Dist: absent")
    said = headrace("spec", USE, env={"PIP_NO_DEPS": "1"}).stderr
    assert "uv cannot keep to pip's setting 'no-deps'" in said
    assert installed(headrace) == ("pip", "1")


@pytest.fixture
def other_python(headrace, tmp_path):
    """A copy of this Python that takes itself for an earlier patch release, and is on PATH."""
    home, version = tmp_path / "other", f"{OURS}.{sys.version_info.micro - 1}"
    (home / "bin").mkdir(parents=True)
    shutil.copy(Path(sys.executable).resolve(), home / "bin" / "python3")
    library = home / "lib" / f"python{OURS}"
    library.mkdir(parents=True)
    for entry in Path(os.__file__).parent.iterdir():
        if entry.name not in ("sitecustomize.py", "site-packages", "__pycache__"):
            (library / entry.name).symlink_to(entry)
    patch = f"import sys\nsys.version = {version!r} + sys.version[sys.version.index(' '):]\n"
    (library / "sitecustomize.py").write_text(patch)
    headrace.env["PATH"] = f"{home / 'bin'}:/usr/bin:/bin"
    return version


@pytest.mark.parametrize("by", ["the package", "a dependency"])
def test_a_python_that_the_package_supports_is_chosen(headrace, wheels, other_python, by):
    bound = f"Requires-Python: >=3.8, <={other_python}"
    write_wheel(wheels, "b", fields=[bound] if by == "a dependency" else [])
    publish(wheels, "1", "Requires-Dist: b", *([bound] if by == "the package" else []))
    assert "because the package needs Python <=" in headrace("spec", USE).stderr
    assert installed(headrace, USE, "python") == ("uv", "1", other_python)


def test_a_python_of_pyenvs_need_not_be_selected(headrace, wheels, other_python, tmp_path):
    (tmp_path / "versions").mkdir()
    (tmp_path / "other").rename(tmp_path / "versions" / other_python)
    publish(wheels, "1", f"Requires-Python: <={other_python}")
    assert installed(headrace, USE, "python", PYENV_ROOT=str(tmp_path)) == ("uv", "1", other_python)


def test_the_users_python_is_kept_and_gets_the_release_that_supports_it(
    headrace, wheels, other_python
):
    publish(wheels, "1")
    publish(wheels, "2", f"Requires-Python: <={other_python}")
    told = installed(headrace, USE, "python", HEADRACE_PYTHON=sys.executable)
    assert told == ("pip", "1", sys.version.split()[0])


def test_a_python_that_is_missing_is_named_and_not_fetched(headrace, wheels):
    publish(wheels, "1", "Requires-Python: >=3.77")
    headrace.env["PATH"] = "/usr/bin:/bin"
    said = headrace("spec", USE, code=2).stderr
    assert "needs Python >=3.77, which is not installed" in said


def test_a_sandbox_that_cannot_write_gets_its_bytecode(headrace, wheels, duck, cache):
    publish(wheels)
    lists = permissions(folders=[])
    headrace("run", headrace.pipeline(Connector(USE, {}), duck, permissions=lists))
    assert duck.values() == [1]
    assert list(cache.glob("venvs/*/lib/*/site-packages/source_a/__pycache__/*.pyc"))
