"""`docker:` on a real podman, with an image that is made here and never pulled."""

import json
import signal

import pytest
from airbyte import records, stream
from guests import ids
from harness import wait_for
from providers import framed

IMAGE = "localhost/dataflow-connector-items:1"
PROTOCOLS = ["airbyte", "singer", "dataflow"]
UID = 1234


@pytest.fixture(scope="module", autouse=True)
def image(container_engine):
    container_engine.make_image(IMAGE, f"USER {UID}", 'ENTRYPOINT ["/bin/sh", "/connector"]')


@pytest.fixture(autouse=True)
def local(tmp_path, podman):
    (tmp_path / "local").mkdir()
    (tmp_path / "local").chmod(0o777)
    return tmp_path / "local"


def use(protocol):
    return f"{protocol}::docker:{IMAGE}"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_source_runs_as_the_images_user(headrace, duck, protocol):
    headrace("sync", use(protocol), duck.operand, "-stoken=zq-secret-77")
    (row,) = duck.rows()
    assert (row["id"], row["uid"]) == (1, UID)
    if protocol != "dataflow":
        assert (json.loads(row["config"]), row["zone"]) == ({"token": "zq-secret-77"}, "UTC")


def test_a_bundlebase_image(headrace, podman, duck, local):
    image = "localhost/items:1"
    podman.make_image(image, 'CMD ["/bin/sh", "/provider", "/local/frame"]')
    (local / "frame").write_bytes(framed(ids(1, 2)))
    headrace("sync", f"docker::{image}", duck.operand)
    assert duck.values() == [1, 2]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_destination_gets_its_input(headrace, source, local, protocol):
    source.play([stream()], records(41))
    assert headrace.json("sync", source.use, use(protocol))["rows"] == 1
    assert '{"id":41}' in (local / "received").read_text().replace("\\", "")


def test_state_survives_a_new_tag(headrace, podman, duck, local):
    newer = IMAGE.replace(":1", ":2")
    podman("tag", IMAGE, newer)
    headrace("sync", use("airbyte"), duck.operand)
    headrace("sync", f"airbyte::docker:{newer}", duck.operand)
    assert json.loads((local / "state").read_text()) == {"n": 1}


def test_an_image_is_remembered_by_its_id(headrace, podman, duck):
    def skips_its_check(**env):
        said = headrace("sync", f"airbyte::docker:{moving}", duck.operand, "-v", env=env).stderr
        return "its check is skipped" in said

    moving = "localhost/moving:1"
    podman("tag", IMAGE, moving)
    assert [skips_its_check(), skips_its_check()] == [False, True]
    podman.make_image(moving, "ENV NEWER=1", 'ENTRYPOINT ["/bin/sh", "/connector"]')
    assert [skips_its_check(), skips_its_check()] == [False, True]
    assert not any(skips_its_check(HEADRACE_CONTAINER_OPTIONS="--env A=1") for _ in range(2))


def test_a_tap_can_rewrite_its_mounted_config(headrace, duck):
    for _ in range(2):
        headrace("sync", use("singer"), duck.operand, "-stoken=first-token")
    assert json.loads(duck.rows()[0]["config"]) == {"token": "rotated-token"}


def test_a_failure_shows_its_output(headrace, duck):
    result = headrace("sync", use("airbyte"), duck.operand, "-smode=fail", code=1)
    assert "exited with code 3" in result.stderr
    assert "out of luck" in result.stderr


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])
def test_no_container_outlives_its_run(headrace, podman, duck, local, ending):
    settings = ["-smode=hang", "--source-config=secret.json"]
    (local.parent / "secret.json").write_text('{"token": "zq-secret-77"}')
    with headrace.start("sync", use("airbyte"), duck.operand, *settings) as run:
        wait_for((local / "started").exists, 90)
        (container,) = podman.containers()
        assert b"zq-secret-77" not in podman("inspect", container)
        (config,) = headrace.state_folder.glob("scratch/*/config.json")
        assert config.parent.stat().st_mode & 0o077 == 0
        run.send_signal(ending)
    if ending == signal.SIGKILL:
        wait_for(lambda: not podman.containers())


def test_a_destination_that_times_out_is_removed(headrace, source):
    source.play([stream()], records(1))
    result = headrace("sync", source.use, use("airbyte"), "-dmode=hang", "--idle-timeout=8", code=1)
    assert "timed out" in result.stderr


def test_options_reach_the_engine(headrace, duck):
    headrace("sync", use("airbyte"), duck.operand, env={"HEADRACE_CONTAINER_OPTIONS": "--user 77"})
    assert duck.values(column="uid") == [77]


def test_what_cannot_be_started(headrace, tmp_path):
    assert "takes an image" in headrace("spec", "airbyte::docker:--privileged", code=2).stderr
    assert "not known" in headrace("spec", "airbyte::docker:localhost/absent:1", code=1).stderr
    nothing = {"PATH": str(tmp_path), "HEADRACE_CONTAINER_ENGINE": ""}
    assert "docker or podman" in headrace("spec", use("airbyte"), env=nothing, code=2).stderr
