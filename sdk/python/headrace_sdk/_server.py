"""JSON-RPC on standard input and output, with Arrow frames."""

import functools
import json
import os
import sys
import traceback
from collections.abc import Callable
from itertools import count
from typing import Any, BinaryIO

from headrace_sdk._arrow import as_result, as_single, as_stream
from headrace_sdk._types import Connector, Function, Location

OK = {"ok": True}
Params = dict[str, Any]


@functools.cache
def _claim_output() -> BinaryIO:
    """From now on, whatever is printed goes to standard error, also what is still buffered."""
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.stdout.flush()
    sys.stdout = sys.stderr
    return output


# So that a module may print while it is being imported.
if os.environ.pop("HEADRACE_PROTOCOL", None):
    _claim_output()


def serve(source: Connector | None = None, functions: Function | None = None) -> None:
    """Answers the host until it says to stop."""
    output = _claim_output()
    if functions and "--bundlebase-functions" in sys.argv:
        output.write(json.dumps({"functions": functions.functions()}).encode() + b"\n")
        output.flush()
    else:
        Server(source, functions, sys.stdin.buffer, output).run()


def serve_function(func: Function) -> None:
    serve(functions=func)


def _frame(stream: Any) -> Any:
    import pyarrow as pa

    if stream is None:
        return b""
    batches, out = pa.RecordBatchReader.from_stream(stream), pa.BufferOutputStream()
    with pa.ipc.new_stream(out, batches.schema) as writer:
        # Bundlebase fails on a stream without a batch.
        writer.write_batch(next(iter(batches), pa.RecordBatch.from_pylist([], batches.schema)))
        for batch in batches:
            writer.write_batch(batch)
    if out.tell() > 2**31:
        raise ValueError("a location can have 2 GiB at most")
    return out.getvalue()


class Server:
    def __init__(self, source: Any, functions: Any, stdin: BinaryIO, stdout: BinaryIO) -> None:
        self._source, self._functions, self._in, self._out = source, functions, stdin, stdout
        self._states: dict[str, Any] = {}
        self._state_ids = map(str, count(1))
        self._frame: Any = None
        self._methods: dict[str, Callable[[Params], object]] = {
            "handshake": lambda _: {"protocol_version": "1"},
            "ping": lambda _: "pong",
            "shutdown": lambda _: OK,
        }
        if source:
            self._offer(self._discover, self._data, self._stable_url)
        if functions:
            self._offer(self._manifest, self._create_state, self._merge, self._evaluate)
            self._methods |= dict.fromkeys(["invoke", "accumulate"], lambda _: OK)

    def _offer(self, *methods: Callable[[Params], object]) -> None:
        self._methods |= {method.__name__[1:]: method for method in methods}

    def run(self) -> None:
        for line in self._in:
            if line.strip() and self._answer(line) == "shutdown":
                return

    def _answer(self, line: bytes) -> str | None:
        try:
            request = json.loads(line)
            method: str = request["method"]
        except (ValueError, TypeError, KeyError):
            self._reply(None, error={"code": -32700, "message": "not a JSON-RPC request"})
            return None
        if method not in self._methods:
            error = {"code": -32601, "message": f"there is no method {method}"}
            self._reply(request.get("id"), error=error)
            return None
        params = request.get("params") or {}
        try:
            self._reply(request.get("id"), result=self._methods[method](params))
        except Exception as error:
            traceback.print_exc()
            self._reply(
                request.get("id"), error={"code": -32000, "message": str(error) or repr(error)}
            )
        if method in ("invoke", "accumulate"):
            self._take_arguments(method, params)
        return method

    def _reply(self, request_id: object, **outcome: object) -> None:
        self._out.write(
            json.dumps({"jsonrpc": "2.0", "id": request_id, **outcome}).encode() + b"\n"
        )
        self._flush()

    def _flush(self) -> None:
        frame, self._frame = self._frame, None
        if frame is not None:
            self._out.write(len(frame).to_bytes(4))
            self._out.write(frame)
        self._out.flush()

    def _take_arguments(self, method: str, params: Params) -> None:
        """They follow the reply, so a failure can only be an empty frame or a failed `evaluate`."""
        import pyarrow as pa

        frame = self._in.read(int.from_bytes(self._in.read(4)))
        name, state_id = params.get("function"), str(params.get("state_id"))
        try:
            batch = pa.ipc.open_stream(frame).read_next_batch()
            if method == "invoke":
                self._frame = _frame(as_result(self._functions.invoke(name, batch)))
            elif (
                new := self._functions.accumulate(name, self._state(state_id), batch)
            ) is not None:
                self._states[state_id] = new
        except Exception as error:
            traceback.print_exc()
            if method == "invoke":
                self._frame = b""
            else:
                self._states[state_id] = error
        self._flush()

    def _discover(self, params: Params) -> object:
        attached = params.pop("attached_locations", None) or []
        return {"locations": [each.to_dict() for each in self._source.discover(attached, **params)]}

    def _data(self, params: Params) -> object:
        location = Location.from_dict(params.pop("location"))
        self._frame = _frame(as_stream(self._source.data(location, **params), self._source))
        return OK

    def _stable_url(self, params: Params) -> object:
        found = self._source.stable_url(Location.from_dict(params.pop("location")), **params)
        return found and {"url": getattr(found, "url", found)}

    def _manifest(self, params: Params) -> object:
        return {"functions": self._functions.functions()}

    def _keep(self, state: Any) -> object:
        self._states[state_id := next(self._state_ids)] = state
        return {"state_id": state_id}

    def _state(self, state_id: str, *, remove: bool = False) -> Any:
        if state_id not in self._states:
            raise ValueError(f"there is no state {state_id}")
        state = self._states.pop(state_id) if remove else self._states[state_id]
        if isinstance(state, Exception):
            raise state
        return state

    def _create_state(self, params: Params) -> object:
        return self._keep(self._functions.create_state(params["function"]))

    def _merge(self, params: Params) -> object:
        both = (self._state(params[key], remove=True) for key in ("state_id1", "state_id2"))
        return self._keep(self._functions.merge(params["function"], *both))

    def _evaluate(self, params: Params) -> object:
        state = self._state(params["state_id"], remove=True)
        self._frame = _frame(as_single(self._functions.evaluate(params["function"], state)))
        return OK
