"""Makes the recorded Airbyte stream that the benchmark replays. Usage: recording.py FOLDER ROWS"""

import json
import random
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

RECORDS_PER_STATE = 10_000
PROPERTIES = {
    "id": {"type": "integer"},
    "account": {"type": "integer"},
    "name": {"type": "string"},
    "email": {"type": "string"},
    "status": {"type": "string"},
    "amount": {"type": "number"},
    "score": {"type": "number"},
    "active": {"type": "boolean"},
    "born": {"type": "string", "format": "date"},
    "updated_at": {"type": "string", "format": "date-time"},
    "note": {"type": ["null", "string"]},
    "address": {"type": "object"},
    "tags": {"type": "array"},
}
REPLAY = """\
here=$(dirname "$0")
if [ "$2" != read ]; then exec cat "$here/$2.json"; fi
for _ in $(seq "$1"); do cat "$here/read.jsonl"; done
"""


def line(kind: str, key: str, payload: object) -> str:
    return (
        json.dumps({"type": kind, key: payload}, separators=(",", ":"), ensure_ascii=False) + "\n"
    )


def make_record(number: int, chance: random.Random, words: list[str]) -> dict[str, object]:
    first, last, city = chance.choices(words, k=3)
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
        "tags": chance.choices(words, k=chance.randrange(3)),
    }


def record_stream(folder: Path, rows: int) -> None:
    chance = random.Random(1)
    words = [
        "".join(chance.choices("aeioubcdfglmnprst", k=chance.randint(3, 7))) for _ in range(2000)
    ]
    stream = {
        "name": "orders",
        "json_schema": {"type": "object", "properties": PROPERTIES},
        "supported_sync_modes": ["incremental"],
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "spec.json").write_text(line("SPEC", "spec", {"connectionSpecification": {}}))
    status = line("CONNECTION_STATUS", "connectionStatus", {"status": "SUCCEEDED"})
    (folder / "check.json").write_text(status)
    (folder / "discover.json").write_text(line("CATALOG", "catalog", {"streams": [stream]}))
    with (folder / "read.jsonl").open("w", encoding="utf-8") as out:
        for number in range(1, rows + 1):
            data = make_record(number, chance, words)
            record = {"stream": "orders", "data": data, "emitted_at": 1893456000000 + number}
            out.write(line("RECORD", "record", record))
            if number % RECORDS_PER_STATE == 0:
                state = {"stream_descriptor": {"name": "orders"}, "stream_state": {"id": number}}
                out.write(line("STATE", "state", {"type": "STREAM", "stream": state}))
    (folder / "replay.sh").write_text(REPLAY)


if __name__ == "__main__":
    record_stream(Path(sys.argv[1]), int(sys.argv[2]))
