"""Makes the inputs of the transform routes, times memcpy, and checks outputs."""

import sys
import time
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

FRAME_ROWS, FRAMES, COLUMNS = 32_768, 256, 8


def make_frames(path: str) -> None:
    names = [f"c{column}" for column in range(COLUMNS)]
    with pa.ipc.new_file(path, pa.schema(dict.fromkeys(names, pa.int64()))) as writer:
        for frame in range(FRAMES):
            start = frame * FRAME_ROWS
            values = [pa.arange(start + n, start + n + FRAME_ROWS) for n in range(COLUMNS)]
            writer.write_batch(pa.record_batch(values, names))


def memcpy(path: str) -> None:
    """Each frame's worth of the file, already in memory, into one buffer."""
    data = memoryview(Path(path).read_bytes())
    size = FRAME_ROWS * COLUMNS * 8
    buffer = memoryview(bytearray(size))
    start = time.perf_counter()
    for frame in range(FRAMES):
        buffer[:] = data[frame * size : (frame + 1) * size]
    print(time.perf_counter() - start)


def compare_frames(path: str, output: str) -> None:
    expected = pa.ipc.open_file(path).read_all()
    if not pq.read_table(output, columns=expected.column_names).equals(expected):
        sys.exit("the frames came out changed")


def repeat(source: str, path: str, times: str) -> None:
    pq.write_table(pa.concat_tables([pq.read_table(source)] * int(times)), path)


def compare_query(path: str, query: str, output: str) -> None:
    duckdb.read_parquet(path).create_view("input")
    expected = duckdb.sql(query)
    assert expected is not None
    ours = duckdb.read_parquet(f"{output}/*.parquet").select(*expected.columns)
    if expected.except_(ours).union(ours.except_(expected)).limit(1).fetchall() or len(ours) != len(
        expected
    ):
        sys.exit("the query's result differs from DuckDB's")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
