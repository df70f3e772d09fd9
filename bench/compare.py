"""Usage: compare.py EXPECTED GLOB REPEATS. Fails unless GLOB has EXPECTED's rows REPEATS times."""

import sys

import duckdb

expected, glob, repeats = sys.argv[1:]
# ConnectorX gives a UUID as text.
types = {"uuid": "::VARCHAR"}
names = [row[0] for row in duckdb.execute("DESCRIBE FROM read_parquet(?)", [expected]).fetchall()]
values = ", ".join(f'"{name}"{types.get(name, "")}' for name in names)
differences = duckdb.execute(
    f"""WITH theirs AS (SELECT {values}, $repeats::BIGINT FROM read_parquet($expected)),
        ours AS (SELECT {values}, count(*) FROM read_parquet($glob) GROUP BY ALL)
    (FROM theirs EXCEPT FROM ours) UNION ALL (FROM ours EXCEPT FROM theirs) LIMIT 1""",
    {"expected": expected, "glob": glob, "repeats": repeats},
).fetchall()
if differences:
    sys.exit(f"the outputs differ, for instance in {differences}")
