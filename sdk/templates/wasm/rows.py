"""Where the data comes from. It knows nothing of WebAssembly, so it is tested as any Python is."""

from collections.abc import Iterator
from typing import Any

TYPES = {"id": "Int64", "name": "Utf8", "value": "Float64"}
PAGE_ROWS = 1000


def pages(count: int, after: int) -> Iterator[dict[str, list[Any]]]:
    """The rows whose id is above `after`, in its order."""
    for first in range(after + 1, count + 1, PAGE_ROWS):
        ids = list(range(first, min(first + PAGE_ROWS, count + 1)))
        yield {"id": ids, "name": [f"row {n}" for n in ids], "value": [n * 1.5 for n in ids]}
