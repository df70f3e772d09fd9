"""Bundlebase's `python` runtime: duck-typed classes and Arrow streams, as the engine calls them."""

import importlib
import json
import runpy
import sys
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any

DEFAULTS = {"location": None, "must_copy": True, "format": "parquet", "version": ""}
# The SDK's names for types, where they are not pyarrow's.
TYPES = {
    "largeutf8": "large_string",
    "largebinary": "large_binary",
    "timestamp": "timestamp[us]",
    "int": "int64",
    "float": "float64",
    "date": "date32",
    "bytes": "binary",
}


class ObjectAdapter:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def discover(self, arguments: str) -> str:
        return json.dumps({"locations": [{"location": type(self._stream).__name__}]})

    def data(self, location: str, arguments: str) -> object:
        return self._stream.__arrow_c_stream__()


class ClassAdapter:
    """As upstream does, it makes a new instance for every call."""

    def __init__(self, entrypoint: str, folder: str) -> None:
        module, _, name = entrypoint.rpartition(":")
        if not module:
            raise ValueError("it must be MODULE:CLASS")
        if folder not in sys.path:
            sys.path.append(folder)
        if "/" in module or module.endswith(".py"):
            self._make = runpy.run_path(str(Path(folder, module)))[name]
        else:
            self._make = getattr(importlib.import_module(module), name)
        self._locations: dict[str, object] = {}

    def discover(self, arguments: str) -> str:
        extra = json.loads(arguments)
        listed = []
        for each in self._make().discover(extra.pop("attached_locations"), **extra):
            given = {"location": each} if isinstance(each, str) else each
            location = (
                SimpleNamespace(**DEFAULTS | dict(given)) if isinstance(given, Mapping) else each
            )
            self._locations[location.location] = location
            listed.append({key: getattr(location, key, usual) for key, usual in DEFAULTS.items()})
        return json.dumps({"locations": listed}, default=str)

    def data(self, location: str, arguments: str) -> object:
        connector = self._make()
        stream = _as_stream(
            connector.data(self._find(location), **json.loads(arguments)), connector
        )
        return None if stream is None else stream.__arrow_c_stream__()

    def stable_url(self, location: str, arguments: str) -> str:
        method = getattr(self._make(), "stable_url", None)
        found = method and method(self._find(location), **json.loads(arguments))
        return json.dumps({"url": getattr(found, "url", found)})

    def _find(self, location: str) -> object:
        return self._locations[json.loads(location)["location"]]


def _as_stream(data: Any, connector: Any) -> Any:
    if data is None or hasattr(data, "__arrow_c_stream__"):
        return data
    import pyarrow as pa

    if isinstance(data, Mapping):
        return _typed(data, connector)
    items = iter(data)
    first = next(items, None)
    if first is None:
        return None
    if isinstance(first, pa.RecordBatch):
        return pa.RecordBatchReader.from_batches(first.schema, _alike(first, items))
    rows = [first, *items]
    names = dict.fromkeys(chain.from_iterable(rows))
    return _typed({name: [row.get(name) for row in rows] for name in names}, connector)


def _alike(first: Any, rest: Iterable[Any]) -> Iterable[Any]:
    for batch in chain([first], rest):
        if batch.schema != first.schema:
            raise TypeError("the batches of one location must have one schema")
        yield batch


def _typed(columns: Mapping[str, Any], connector: Any) -> Any:
    """A column that `schema()` leaves out is kept, and a value that does not fit is an error."""
    import pyarrow as pa

    declared = getattr(connector, "schema", lambda: None)() or {}
    length = len(next(iter(columns.values()), []))
    arrays = {}
    for name in dict.fromkeys([*declared, *columns]):
        values = columns.get(name, [None] * length)
        kind = declared.get(name)
        if isinstance(kind, str):
            kind = pa.type_for_alias(TYPES.get(kind.lower(), kind.lower()))
        # Made directly, an integer column would drop fractions.
        cautious = kind is None or (pa.types.is_integer(kind) and float in map(type, values))
        array = pa.array(values, None if cautious else kind)
        arrays[name] = array.cast(kind or array.type)
    return pa.table(arrays)
