"""A bundle's FETCH UPDATE when nothing has changed, at three sizes."""

import shutil
from functools import partial

from measuring import WORK, Measurement, Target, in_turn, measure_peer

# The first shows what a fetch costs at any size.
COUNTS = (1, 1_000, 10_000)


def run() -> list[Target]:
    folder = WORK / "bundles"
    shutil.rmtree(folder, ignore_errors=True)

    def sides(action: str) -> dict[str, partial[Measurement]]:
        peer = partial(measure_peer, "fetch_peer.py", action)
        return {f"{n:,} locations": partial(peer, n, folder / str(n)) for n in COUNTS}

    in_turn("The first fetch, its commit and a query", sides("make"), rounds=1)
    fixed, small, large = (
        each.seconds for each in in_turn("Opening and updating", sides("update"))
    )
    shutil.rmtree(folder)
    print(f"A location costs {(large - fixed) / COUNTS[2] * 1e6:.0f} µs, a fetch {fixed:.2f} s")
    return [Target("An update of 10,000 locations: time / of 1,000", large / small, 10)]
