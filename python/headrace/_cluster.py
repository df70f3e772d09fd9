"""Carries the engine's messages over Dask. The engine makes every decision, and sees every row.

The command's process starts `main`, which submits `_coordinate`. That runs the pipeline, whose
orders become `_read_share` tasks. Each of those two is an engine process that talks in JSON lines.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

Message = dict[str, Any]
INFO, WARNING = 2, 3
CONFIG_ERROR, NETWORK_ERROR, INTERNAL_ERROR = 0, 4, 8
# Of one share, so that a chatty connector cannot flood the scheduler.
MOST_LOG_LINES = 200
POLL_SECONDS = 0.2


def _failure(text: str, category: int = INTERNAL_ERROR) -> Message:
    retryable = category == NETWORK_ERROR
    error = {"message": text, "category": category}
    return {"error": error | {"retryable": retryable, "safe_to_retry": retryable}}


class _Engine:
    def __init__(self, job: Message) -> None:
        command = [sys.executable, "-P", "-m", "headrace", "cluster-task", *job["flags"]]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe)
        self._lock = threading.Lock()
        self.send(job)

    def send(self, message: Message) -> None:
        assert self._process.stdin
        # If it has ended, `messages` says how.
        with self._lock, contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def _stop(self) -> None:
        assert self._process.stdin
        with self._lock, contextlib.suppress(OSError):
            self._process.stdin.close()

    def messages(self, is_unwanted: Callable[[], bool] = lambda: False) -> Iterator[Message]:
        """The last has the result."""
        from distributed import get_worker
        from distributed.worker import thread_state

        assert self._process.stdout
        tasks, key, ended = get_worker().state.tasks, thread_state.key, threading.Event()

        def watch() -> None:
            # Dask cannot stop a task that is running, and only marks it.
            while not ended.wait(POLL_SECONDS):
                if getattr(tasks.get(key), "state", None) == "cancelled" or is_unwanted():
                    return self._stop()

        threading.Thread(target=watch, daemon=True).start()
        try:
            for line in self._process.stdout:
                if line.endswith(b"\n"):
                    yield (message := json.loads(line))
                    if "result" in message:
                        return
            text = f"the engine ended on a worker with code {self._process.wait()}"
            yield {"result": _failure(text, NETWORK_ERROR)}
        finally:
            ended.set()
            self._stop()
            self._process.stdout.close()
            self._process.wait()


def _read_share(job: Message) -> list[Message]:
    messages: list[Message] = []
    for message in _Engine(job).messages():
        if len(messages) < MOST_LOG_LINES or "result" in message:
            messages.append(message)
    return messages


def _coordinate(job: Message) -> Message:
    from distributed import Event, Queue, get_worker, worker_client

    with worker_client() as client:
        logs, stop = Queue(job["id"], client=client), Event(job["id"], client=client)
        logs.put({"level": INFO, "log": f"Running on {get_worker().address}"})
        engine = _Engine(job | {"workers": sum(client.nthreads().values())})
        futures = []

        def report(task: int, future: Any) -> None:
            if future.cancelled():
                return engine.send({"task": task, "result": _failure("a task was cancelled")})
            try:
                *lines, last = future.result()
                for line in lines:
                    logs.put(line)
            except Exception as error:
                last = {"result": _failure(f"a task failed on the cluster: {error}")}
            engine.send({"task": task} | last)

        result: Message = {}
        for message in engine.messages(stop.is_set):
            if "order" in message:
                share = partial(_read_share, job | {"order": message["order"]})
                key = f"headrace-share-{uuid.uuid4().hex}"
                futures.append(client.submit(share, key=key, priority=-message["task"]))
                futures[-1].add_done_callback(partial(report, message["task"]))
            elif "cancel" in message:
                client.cancel(futures)
                futures.clear()
            elif "result" in message:
                result = message["result"]
            else:
                logs.put(message)
        return result


def _run(job: Message, say: Callable[[Message], None]) -> Message:
    try:
        from distributed import Client, Event, Queue
    except ImportError:
        return _failure(
            f"--cluster needs Dask: {sys.executable} -m pip install distributed", CONFIG_ERROR
        )
    try:
        client = Client(job["address"], set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Give the address that 'dask scheduler' prints."
        return _failure(f"cannot reach the scheduler: {error}. {remedy}")

    stopping = threading.Event()

    def await_stop() -> None:
        sys.stdin.readline()
        stopping.set()

    threading.Thread(target=await_stop, daemon=True).start()
    with client:
        logs, stop = Queue(job["id"], client=client), Event(job["id"], client=client)
        if not client.nthreads():
            say({"level": WARNING, "log": "the cluster has no worker yet; waiting for one"})
        future = client.submit(partial(_coordinate, job), key=f"headrace-run-{job['id']}")
        has_begun = done = False
        while not done:
            done = future.done()
            for line in logs.get(batch=True):
                has_begun = True
                say(line)
            if stopping.is_set():
                stop.set()
                if not has_begun or not client.nthreads():
                    return {"error": {"interrupted": True}}
            time.sleep(0 if done else POLL_SECONDS)
        logs.close()
        stop.clear()
        result: Message = future.result()
        return result


def main() -> None:
    def say(message: Message) -> None:
        print(json.dumps(message), flush=True)

    job = json.loads(sys.stdin.readline())
    try:
        result = _run(job, say)
    except BaseException as error:
        remedy = "Every worker needs this Headrace. The next run resumes from the last commit."
        result = _failure(f"the cluster failed: {type(error).__name__}: {error}\n{remedy}")
    say({"result": result})
    # Nothing is left to save, and a lost scheduler would hold up Dask's own exit.
    os._exit(0)
