"""The exports of a Rapidbyte source. `wit_world` is made from the interface when this is built."""

import json
from typing import Any

import rows
from arrow_frames import encode
from componentize_py_types import Err
from wit_world.imports import host, types

STREAM = "sample"
configs: list[dict[str, Any]] = []


def refuse(message: str) -> Exception:
    category, scope = types.ErrorCategory.CONFIG, types.ErrorScope.PER_STREAM
    advice = False, None, types.BackoffClass.NORMAL, False, None, None
    error: Exception = Err(types.ConnectorError(category, scope, "BAD_CONFIG", message, *advice))
    return error


def emit(frame: bytes) -> None:
    handle = host.frame_new(len(frame))
    host.frame_write(handle, frame)
    host.frame_seal(handle)
    host.emit_batch(handle)


def checkpoint(number: int, cursor: int, records: int, size: int) -> None:
    """Covers all that was emitted before it."""
    payload = {
        "id": number,
        "kind": "source",
        "stream": STREAM,
        "cursor_field": "id",
        "cursor_value": {"type": "int64", "value": cursor},
        "records_processed": records,
        "bytes_processed": size,
    }
    envelope = {"protocol_version": "4", "connector_id": "my_project", "stream_name": STREAM}
    host.checkpoint(0, json.dumps(envelope | {"payload": payload}))


class Source:
    def open(self, config_json: str) -> int:
        config = {"count": 3} | json.loads(config_json)
        if not isinstance(config["count"], int):
            raise refuse("'count' must be a whole number")
        configs.append(config)
        return len(configs) - 1

    def validate(self, session: int) -> Any:
        return types.ValidationReport(types.ValidationStatus.SUCCESS, "", [])

    def discover(self, session: int) -> str:
        columns = [
            {"name": name, "data_type": kind, "nullable": name != "id"}
            for name, kind in rows.TYPES.items()
        ]
        stream = {
            "name": STREAM,
            "schema": columns,
            "supported_sync_modes": ["full_refresh", "incremental"],
            "source_defined_cursor": "id",
            "source_defined_primary_key": ["id"],
        }
        return json.dumps({"streams": [stream]})

    def run(self, session: int, request: Any) -> Any:
        context = json.loads(request.stream_context_json)
        if context["stream_name"] != STREAM:
            raise refuse(f"its only stream is '{STREAM}'")
        last = (context.get("cursor_info") or {}).get("last_value") or {}
        records = size = batches = 0
        for page in rows.pages(configs[session]["count"], int(last.get("value", 0))):
            emit(frame := encode(rows.TYPES, page))
            records, size, batches = records + len(page["id"]), size + len(frame), batches + 1
            checkpoint(batches, page["id"][-1], records, size)
        summary = types.ReadSummary(records, size, batches, batches, 0)
        return types.RunSummary(types.ConnectorRole.SOURCE, summary, None, None)

    def close(self, session: int) -> None:
        pass
