"""A Bundlebase connector's frame, beside the bare pipe that it comes through."""

from functools import partial

from measuring import WORK, Target, in_turn, measure_peer


def run() -> list[Target]:
    WORK.mkdir(parents=True, exist_ok=True)
    path = WORK / "rows.frame"
    measure_peer("ipc_peer.py", "make", path)
    sides = {name: partial(measure_peer, "ipc_peer.py", name, path) for name in ("pipe", "read")}
    bare, ours = in_turn(
        f"A frame of {path.stat().st_size / 1e6:.0f} MB from an ipc connector", sides
    )
    path.unlink()
    return [
        Target(
            "An ipc frame: time / the bare pipe's", ours.seconds / bare.seconds, round(1 / 0.7, 2)
        )
    ]
