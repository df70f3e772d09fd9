"""What the peers' scripts share."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CORES = len(os.sched_getaffinity(0))


@contextmanager
def timed(flushing: str = "") -> Iterator[None]:
    """Prints the seconds taken. Files under `flushing` must reach the disk, as Headrace's do."""
    start = time.perf_counter()
    yield
    for path in Path(flushing).rglob("*.parquet") if flushing else []:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    print(time.perf_counter() - start)
