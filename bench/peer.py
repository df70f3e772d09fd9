"""DuckDB's side of the benchmark, and the check of both sides' output.

Usage: peer.py copy RECORDING OUTPUT           prints the seconds that the statement took
       peer.py compare EXPECTED GLOB REPEATS   fails unless GLOB holds EXPECTED's rows REPEATS times
"""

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


def compare(expected: str, glob: str, repeats: str) -> None:
    differences = duckdb.execute(
        """WITH theirs AS (SELECT *, $repeats::BIGINT FROM read_parquet($expected)),
            ours AS (SELECT * EXCLUDE (_headrace_rescued), count(*) FROM read_parquet($glob)
                     WHERE _headrace_rescued IS NULL GROUP BY ALL)
        (FROM theirs EXCEPT FROM ours) UNION ALL (FROM ours EXCEPT FROM theirs) LIMIT 1""",
        {"expected": expected, "glob": glob, "repeats": repeats},
    ).fetchall()
    if differences:
        sys.exit(f"the outputs differ, for instance in {differences}")


if __name__ == "__main__":
    if sys.argv[1] == "copy":
        copy(*sys.argv[2:])
    else:
        compare(*sys.argv[2:])
