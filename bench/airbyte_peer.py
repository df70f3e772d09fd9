"""DuckDB's side. Usage: airbyte_peer.py RECORDING OUTPUT. Prints the seconds that it took."""

import sys
import time

import duckdb

COLUMNS = """id BIGINT, account BIGINT, name VARCHAR, email VARCHAR, status VARCHAR, amount DOUBLE,
    score DOUBLE, active BOOLEAN, born DATE, updated_at TIMESTAMPTZ, note VARCHAR, address JSON,
    tags JSON"""


def copy(recording: str, output: str) -> None:
    connection = duckdb.connect()
    start = time.perf_counter()
    # With the types given, DuckDB spends no time on sampling.
    connection.execute(
        f"""COPY (
            SELECT unnest(record.data) FROM read_json($recording, format = 'newline_delimited',
                columns = {{type: 'VARCHAR', record: 'STRUCT(data STRUCT({COLUMNS}))'}})
            WHERE type = 'RECORD'
        ) TO $output (FORMAT parquet, COMPRESSION snappy)""",
        {"recording": recording, "output": output},
    )
    print(time.perf_counter() - start)


if __name__ == "__main__":
    copy(*sys.argv[1:])
