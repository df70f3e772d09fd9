"""Compares outputs by value, through DuckDB as the independent reader, in a process of its own."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from measuring import measure

QUERY = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[1] != "")
connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
print(*connection.execute(sys.argv[2]).fetchone())
"""


def ask(sql: str, database: Path | str = "") -> list[int]:
    return list(map(int, measure(sys.executable, "-c", QUERY, database, sql).output.split()))


ask_once = cache(ask)


@dataclass
class Expected:
    """The rows of a relation, in any order. `columns` has the types in which they are compared."""

    relation: str
    columns: Mapping[str, str]

    def checksum_sql(self, relation: str) -> str:
        values = ", ".join(f'"{name}"::{kind}' for name, kind in self.columns.items())
        return f"SELECT count(*), sum(hash({values})) FROM {relation}"

    def check(self, relation: str, database: Path | str = "", repeats: int = 1) -> None:
        wanted = [number * repeats for number in ask_once(self.checksum_sql(self.relation))]
        got = ask(self.checksum_sql(relation), database)
        if got != wanted:
            sys.exit(f"{relation} has the rows and checksum {got}, not {wanted}")
