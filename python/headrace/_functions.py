"""Bundlebase's `python` runtime for functions, as the engine calls them."""

import json
from types import SimpleNamespace
from typing import Any

import pyarrow as pa
from headrace_sdk._arrow import as_result, as_single

from headrace._connectors import load_module


class PlainFunctions:
    """A module with `bundlebase_metadata()`, whose scalars are callables and aggregates classes."""

    def __init__(self, members: dict[str, Any]) -> None:
        self._members = members

    def functions(self) -> Any:
        return self._members["bundlebase_metadata"]()["functions"]

    def invoke(self, name: str, batch: Any) -> Any:
        return self._members[name](*batch.columns)

    def aggregate(self, name: str, batch: Any) -> Any:
        own = self._members[name]()
        return own.evaluate(_latest(own.accumulate, own.create_state(), *batch.columns))


class FunctionsAdapter:
    def __init__(self, entrypoint: str, folder: str) -> None:
        module, _, name = entrypoint.partition(":")
        members = load_module(module, folder)
        if hasattr(members.get(name), "functions"):
            self._provider = members[name]() if isinstance(members[name], type) else members[name]
        elif "bundlebase_metadata" in members:
            self._provider = PlainFunctions(members)
        else:
            raise ValueError(
                "name a class with functions(), or give the module bundlebase_metadata()"
            )

    def manifest(self) -> str:
        return json.dumps({"functions": self._provider.functions()})

    def call(self, name: str, aggregate: bool, capsule: object) -> object:
        arguments = SimpleNamespace(__arrow_c_stream__=lambda requested_schema=None: capsule)
        batch, own = pa.RecordBatchReader.from_stream(arguments).read_next_batch(), self._provider
        if not aggregate:
            result = as_result(own.invoke(name, batch))
        elif isinstance(own, PlainFunctions):
            result = as_single(own.aggregate(name, batch))
        else:
            state = _latest(
                lambda *rest: own.accumulate(name, *rest), own.create_state(name), batch
            )
            result = as_single(own.evaluate(name, state))
        return result.__arrow_c_stream__()


def _latest(accumulate: Any, state: Any, *values: Any) -> Any:
    """`accumulate` returns a new state, or changes the one that it was given."""
    new = accumulate(state, *values)
    return state if new is None else new
