"""Turns the methods of `headrace.bundle.sync` into ones that are awaited."""

import asyncio
import functools
import threading
import warnings
from collections.abc import Callable, Coroutine, Generator
from contextlib import suppress
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from headrace.bundle._engine import cancellation

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


async def in_thread(work: Callable[[], R]) -> R:
    """Cancelling it stops the engine, and waits for that."""
    stop = threading.Event()

    def run() -> R:
        cancellation.set(stop)
        return work()

    running = asyncio.ensure_future(asyncio.to_thread(run))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        stop.set()
        with suppress(Exception):
            await running
        raise


class Deferred(Generic[T]):
    """Stands for what `step` gives. It runs once: when this, or what is made of it, is awaited."""

    def __init__(self, step: Callable[[], T]) -> None:
        self._step = step
        self._lock = threading.Lock()
        self._result: T | None = None
        self._used = False

    def _get(self) -> T:
        with self._lock:
            self._used = True
            if self._result is None:
                self._result = self._step()
                # Lets go of the steps before it.
                self._step = _done
            return self._result

    def __await__(self) -> Generator[Any, None, Self]:
        yield from in_thread(self._get).__await__()
        return self

    def __del__(self) -> None:
        if not self._used:
            warnings.warn(
                f"a {type(self).__name__} was never awaited", RuntimeWarning, stacklevel=2
            )


def _done() -> Any:
    raise AssertionError("a step runs once")


D = TypeVar("D", bound=Deferred[Any])


def awaited(
    method: Callable[Concatenate[Any, P], R],
) -> Callable[Concatenate[Deferred[Any], P], Coroutine[Any, Any, R]]:
    @functools.wraps(method)
    async def twin(self: Deferred[Any], /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await in_thread(lambda: method(self._get(), *args, **kwargs))

    return twin


def chained(method: Callable[Concatenate[Any, P], object]) -> Callable[Concatenate[D, P], D]:
    """For a method that returns its bundle: the result can be awaited, or called on at once."""

    @functools.wraps(method)
    def twin(self: D, /, *args: P.args, **kwargs: P.kwargs) -> D:
        return type(self)(lambda: method(self._get(), *args, **kwargs))

    return twin
