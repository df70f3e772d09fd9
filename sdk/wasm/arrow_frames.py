"""Columns as an Arrow IPC stream, since pyarrow does not run in WebAssembly."""

import struct
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import flatbuffers

# For each type: its number in Arrow's schema, and the `struct` code of its values.
TYPES = {"Int64": (2, "q"), "Float64": (3, "d"), "Utf8": (5, ""), "Boolean": (6, "")}
SCHEMA, RECORD_BATCH, VERSION_5 = 1, 3, 4
END = b"\xff\xff\xff\xff\0\0\0\0"


def encode(types: Mapping[str, str], columns: Mapping[str, Sequence[Any]]) -> bytes:
    """Any value may be None."""
    lengths = {len(columns[name]) for name in types}
    if len(lengths) != 1:
        raise ValueError("the columns differ in length")
    return _schema(types) + _batch(types, columns, lengths.pop()) + END


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _message(builder: Any, kind: int, header: int, body: bytes) -> bytes:
    builder.StartObject(4)
    builder.PrependInt16Slot(0, VERSION_5, 0)
    builder.PrependUint8Slot(1, kind, 0)
    builder.PrependUOffsetTRelativeSlot(2, header, 0)
    builder.PrependInt64Slot(3, len(body), 0)
    builder.Finish(builder.EndObject())
    metadata = _padded(bytes(builder.Output()))
    return struct.pack("<ii", -1, len(metadata)) + metadata + body


def _tables(builder: Any, tables: Sequence[int]) -> Any:
    builder.StartVector(4, len(tables), 4)
    for table in reversed(tables):
        builder.PrependUOffsetTRelative(table)
    return builder.EndVector()


def _field(builder: Any, name: str, kind: str) -> Any:
    label, children = builder.CreateString(name), _tables(builder, [])
    builder.StartObject(2)
    if kind == "Int64":
        builder.PrependInt32Slot(0, 64, 0)
        builder.PrependBoolSlot(1, True, False)
    if kind == "Float64":
        builder.PrependInt16Slot(0, 2, 0)
    details = builder.EndObject()
    builder.StartObject(6)
    builder.PrependUOffsetTRelativeSlot(0, label, 0)
    builder.PrependBoolSlot(1, True, False)
    builder.PrependUint8Slot(2, TYPES[kind][0], 0)
    builder.PrependUOffsetTRelativeSlot(3, details, 0)
    builder.PrependUOffsetTRelativeSlot(5, children, 0)
    return builder.EndObject()


def _schema(types: Mapping[str, str]) -> bytes:
    builder = flatbuffers.Builder()
    fields = _tables(builder, [_field(builder, name, kind) for name, kind in types.items()])
    builder.StartObject(2)
    builder.PrependUOffsetTRelativeSlot(1, fields, 0)
    return _message(builder, SCHEMA, builder.EndObject(), b"")


def _bits(flags: Sequence[object]) -> bytes:
    digits = "".join("1" if flag else "0" for flag in reversed(flags))
    return int(digits or "0", 2).to_bytes((len(flags) + 7) // 8, "little")


def _buffers(kind: str, values: Sequence[Any]) -> list[bytes]:
    valid = _bits([value is not None for value in values])
    if kind == "Boolean":
        return [valid, _bits(values)]
    if kind == "Utf8":
        texts = [(value or "").encode() for value in values]
        offsets = struct.pack(f"<{len(texts) + 1}i", *accumulate(map(len, texts), initial=0))
        return [valid, offsets, b"".join(texts)]
    numbers = (0 if value is None else value for value in values)
    return [valid, struct.pack(f"<{len(values)}{TYPES[kind][1]}", *numbers)]


def _pairs(builder: Any, pairs: Sequence[tuple[int, int]]) -> Any:
    builder.StartVector(16, len(pairs), 8)
    for first, second in reversed(pairs):
        builder.PrependInt64(second)
        builder.PrependInt64(first)
    return builder.EndVector()


def _batch(types: Mapping[str, str], columns: Mapping[str, Sequence[Any]], length: int) -> bytes:
    body, extents = bytearray(), []
    for name, kind in types.items():
        for buffer in _buffers(kind, columns[name]):
            extents.append((len(body), len(buffer)))
            body += _padded(buffer)
    builder = flatbuffers.Builder()
    nodes = _pairs(builder, [(length, columns[name].count(None)) for name in types])
    buffers = _pairs(builder, extents)
    builder.StartObject(3)
    builder.PrependInt64Slot(0, length, 0)
    builder.PrependUOffsetTRelativeSlot(1, nodes, 0)
    builder.PrependUOffsetTRelativeSlot(2, buffers, 0)
    return _message(builder, RECORD_BATCH, builder.EndObject(), bytes(body))
