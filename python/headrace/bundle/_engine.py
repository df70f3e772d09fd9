"""Calls into the engine, with Python's values as a statement's parameters."""

import datetime
import json
import math
import os
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from decimal import Decimal
from uuid import UUID

from headrace import _native
from headrace._api import checked
from headrace._host import Host
from headrace.bundle._results import Row

# The awaitable twin sets this event to stop the call that its thread is making.
cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


class CancellableHost(Host):
    def cancelled(self) -> bool:
        event = cancellation.get()
        return event is not None and event.is_set()


def execute(
    bundle: _native.Bundle, script: str, parameters: Sequence[object] = ()
) -> tuple[list[Row], object, Host]:
    """The rows of the last statement, or for a query the capsule of its stream."""
    host = CancellableHost()
    text, capsule = bundle.execute(script, json.dumps([*map(_parameter, parameters)]), host)
    return checked(text, host)["rows"], capsule, host


def _parameter(value: object) -> object:
    """JSON for the value, with its SQL type where JSON would change it."""
    match value:
        case int() if not -(2**63) <= value < 2**63:
            return _typed("HUGEINT", value)
        case float() if not math.isfinite(value):
            return _typed("DOUBLE", value)
        case None | int() | float() | str():
            return value
        case Decimal():
            return _typed(f"DECIMAL(38, {len(f'{value:f}'.partition('.')[2])})", f"{value:f}")
        case datetime.datetime():
            return _typed("TIMESTAMPTZ" if value.tzinfo else "TIMESTAMP", value.isoformat())
        case datetime.date():
            return _typed("DATE", value)
        case datetime.time():
            return _typed("TIMETZ" if value.tzinfo else "TIME", value)
        case UUID():
            return _typed("UUID", value)
        case bytes():
            return _typed("BLOB", "".join(f"\\x{byte:02X}" for byte in value))
        case list() | tuple():
            return [*map(_parameter, value)]
        case os.PathLike():
            return os.fsdecode(value)
    raise TypeError(f"a parameter cannot be of the type {type(value).__name__}")


def _typed(kind: str, value: object) -> dict[str, str]:
    return {"type": kind, "text": str(value)}
