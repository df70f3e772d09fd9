"""Recorded Airbyte and Singer streams, made from a fixed seed and replayed through a pipe."""

import json
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from checking import Expected
from measuring import WORK, measure

Record = dict[str, object]
RECORDS_PER_STATE = 10_000
# Of one stream, before another has its turn.
RECORDS_PER_PAGE = 100
SCHEMAS = {
    "BIGINT": {"type": ["null", "integer"]},
    "DOUBLE": {"type": ["null", "number"]},
    "VARCHAR": {"type": ["null", "string"]},
    "BOOLEAN": {"type": ["null", "boolean"]},
    "DATE": {"type": ["null", "string"], "format": "date"},
    "TIMESTAMPTZ": {"type": ["null", "string"], "format": "date-time"},
    "JSON": {"type": ["null", "object"]},
}
ORDER = {
    "id": "BIGINT",
    "account": "BIGINT",
    "name": "VARCHAR",
    "email": "VARCHAR",
    "status": "VARCHAR",
    "amount": "DOUBLE",
    "score": "DOUBLE",
    "active": "BOOLEAN",
    "born": "DATE",
    "updated_at": "TIMESTAMPTZ",
    "note": "VARCHAR",
    "address": "JSON",
    "tags": "JSON",
}
# Databases order and space JSON as they like, so it is compared by its meaning.
MEANINGS = {"address": "JSON::STRUCT(city VARCHAR, zip VARCHAR)", "tags": "JSON::VARCHAR[]"}
FLAT = [name for name, kind in ORDER.items() if kind != "JSON"]
WIDE = {f"{FLAT[n % len(FLAT)]}_{n // len(FLAT)}": ORDER[FLAT[n % len(FLAT)]] for n in range(300)}
NESTED = {"id": "BIGINT", "payload": "JSON"}
AIRBYTE_REPLAY = """#!/bin/sh
if [ "$1" != read ]; then exec cat '{folder}'/"$1".json; fi
exec cat {files}
"""
SINGER_REPLAY = """#!/bin/sh
case "$*" in
  *--help*) echo 'usage: --config --catalog --state --discover' ;;
  *--discover*) exec cat '{folder}/discover.json' ;;
  *) exec cat {files} ;;
esac
"""


class Maker:
    def __init__(self) -> None:
        self.chance = random.Random(1)
        self.words = [
            "".join(self.chance.choices("aeioubcdfglmnprst", k=self.chance.randint(3, 7)))
            for _ in range(2000)
        ]

    def order(self, number: int) -> Record:
        chance = self.chance
        first, last, city = chance.choices(self.words, k=3)
        moment = datetime(2030, 1, 1, tzinfo=UTC) + timedelta(seconds=chance.randrange(10**8))
        return {
            "id": number,
            "account": chance.randrange(50_000),
            "name": f"{first.title()} {last.title()}",
            "email": f"{first}{number}@example.com",
            "status": chance.choice(["new", "paid", "shipped", "returned"]),
            "amount": round(chance.uniform(0, 1000), 2),
            "score": chance.random(),
            "active": chance.random() < 0.5,
            "born": (moment - timedelta(days=chance.randrange(7000, 30_000))).date().isoformat(),
            "updated_at": moment.isoformat(),
            "note": chance.choice([None, None, f"für {city}", f'"{last}"\n']),
            "address": {"city": city, "zip": f"{chance.randrange(10**5):05}"},
            "tags": chance.choices(self.words, k=chance.randrange(3)),
        }

    def wide(self, number: int) -> Record:
        orders = (self.order(number) for _ in WIDE)
        return dict(zip(WIDE, (order[name] for order in orders for name in FLAT), strict=False))

    def nested(self, number: int) -> Record:
        payload: object = None
        for _ in range(12):
            label, *tags = self.chance.choices(self.words, k=self.chance.randint(1, 3))
            level = {"n": self.chance.randrange(1000), "label": label, "tags": tags}
            payload = level | {"children": [payload]}
        return {"id": number, "payload": payload}


SHAPES: dict[str, tuple[dict[str, str], Callable[[Maker, int], Record]]] = {
    "orders": (ORDER, Maker.order),
    "wide": (WIDE, Maker.wide),
    "nested": (NESTED, Maker.nested),
}


def message(kind: str, **members: object) -> str:
    return json.dumps({"type": kind, **members}, separators=(",", ":"), ensure_ascii=False) + "\n"


@dataclass
class Recording:
    shape: str
    rows: int
    streams: int = 1
    protocol: str = "airbyte"

    @property
    def folder(self) -> Path:
        return WORK / "recordings" / f"{self.protocol}-{self.shape}-{self.rows}-{self.streams}"

    @property
    def file(self) -> Path:
        """Made at first use, by another process, so that this one stays small."""
        path = self.folder / "read.jsonl"
        if not path.exists():
            measure(sys.executable, __file__, self.shape, self.rows, self.streams, self.protocol)
        return path

    @property
    def columns(self) -> dict[str, str]:
        return SHAPES[self.shape][0]

    def replay(self, repeats: int = 1) -> Path:
        """A connector that sends the recording so many times."""
        files = f"'{self.file}' " * repeats
        script = AIRBYTE_REPLAY if self.protocol == "airbyte" else SINGER_REPLAY
        path = self.folder / f"replay-{repeats}"
        path.write_text(script.format(folder=self.folder, files=files))
        path.chmod(0o755)
        return path

    def records_sql(self) -> str:
        """With the types given, DuckDB spends no time on sampling."""
        fields = ", ".join(f"{name} {kind}" for name, kind in self.columns.items())
        record, selected = f"STRUCT(stream VARCHAR, data STRUCT({fields}))", "unnest(record.data)"
        if self.protocol == "singer":
            record, selected = f"STRUCT({fields})", "unnest(record)"
        if self.streams > 1:
            selected += ", record.stream"
        return f"""(SELECT {selected} FROM read_json('{self.file}', format = 'newline_delimited',
            columns = {{type: 'VARCHAR', record: '{record}'}}) WHERE type = 'RECORD')"""

    def expected(self, **looser: str) -> Expected:
        columns = {name: MEANINGS.get(name, kind) for name, kind in self.columns.items()}
        stream = {"stream": "VARCHAR"} if self.streams > 1 else {}
        return Expected(self.records_sql(), columns | stream | looser)

    def write(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        properties = {name: SCHEMAS[kind] for name, kind in self.columns.items()}
        if "tags" in properties:
            properties["tags"] = {"type": ["null", "array"], "items": SCHEMAS["VARCHAR"]}
        lines = self.airbyte if self.protocol == "airbyte" else self.singer
        draft = self.folder / "draft"
        with draft.open("w", encoding="utf-8") as out:
            out.writelines(lines({"type": "object", "properties": properties}))
        draft.rename(self.folder / "read.jsonl")

    def records(self) -> Iterator[tuple[int, Record]]:
        maker = Maker()
        return ((n, SHAPES[self.shape][1](maker, n)) for n in range(1, self.rows + 1))

    def airbyte(self, schema: object) -> Iterator[str]:
        names = [f"orders{n or ''}" for n in range(self.streams)]
        described = {"json_schema": schema, "supported_sync_modes": ["incremental"]}
        answers = {
            "spec": message("SPEC", spec={"connectionSpecification": {}}),
            "check": message("CONNECTION_STATUS", connectionStatus={"status": "SUCCEEDED"}),
            "discover": message(
                "CATALOG", catalog={"streams": [{"name": name, **described} for name in names]}
            ),
        }
        for verb, answer in answers.items():
            (self.folder / f"{verb}.json").write_text(answer)
        for number, data in self.records():
            name = names[(number - 1) // RECORDS_PER_PAGE % self.streams]
            record = {"stream": name, "data": data, "emitted_at": 1893456000000 + number}
            yield message("RECORD", record=record)
            for name in names if number % (RECORDS_PER_STATE * self.streams) == 0 else []:
                state = {"stream_descriptor": {"name": name}, "stream_state": {"id": number}}
                yield message("STATE", state={"type": "STREAM", "stream": state})

    def singer(self, schema: object) -> Iterator[str]:
        stream = {"stream": "orders", "schema": schema, "key_properties": []}
        entry = stream | {"tap_stream_id": "orders", "replication_key": "id"}
        (self.folder / "discover.json").write_text(json.dumps({"streams": [entry]}))
        yield message("SCHEMA", **stream)
        for number, data in self.records():
            yield message("RECORD", stream="orders", record=data)
            if number % RECORDS_PER_STATE == 0:
                yield message("STATE", value={"bookmarks": {"orders": {"id": number}}})


if __name__ == "__main__":
    Recording(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]).write()
