"""The benchmarks' PostgreSQL, with the durability that it comes with."""

from collections.abc import Iterator
from contextlib import contextmanager

from checking import Expected
from measuring import WORK, measure
from postgres_server import PostgresServer, program


class Database:
    def __init__(self, server: PostgresServer, name: str) -> None:
        self.server, self.name = server, name
        self.url = server.url(name) + "?sslmode=disable"

    def sql(self, *statements: str) -> str:
        options = ["-qAtX", "-vON_ERROR_STOP=1", *(f"-c{each}" for each in statements)]
        return measure(program("psql"), self.url, *options).output

    def renewed(self, template: str = "template0") -> "Database":
        Database(self.server, "postgres").sql(
            f"DROP DATABASE IF EXISTS {self.name}",
            f"CREATE DATABASE {self.name} TEMPLATE {template} STRATEGY file_copy",
            "CHECKPOINT",
        )
        return self

    def dump(self, table: str, name: str) -> str:
        """As a relation that DuckDB can read."""
        path = WORK / f"{name}.csv"
        self.sql(f"\\copy (SELECT * FROM {table}) TO '{path}' CSV HEADER")
        options = "all_varchar = true, allow_quoted_nulls = false, quote = '\"', escape = '\"'"
        return f"read_csv('{path}', header = true, {options})"

    def check(self, table: str, expected: Expected, repeats: int = 1) -> None:
        expected.check(self.dump(table, "loaded"), repeats=repeats)


@contextmanager
def running_server() -> Iterator[PostgresServer]:
    with PostgresServer("max_wal_size=8GB", "autovacuum=off") as server:
        yield server
