"""A PostgreSQL table into PostgreSQL beside a psql pipe, and into Parquet beside ConnectorX."""

import shlex
import shutil
import sys

from measuring import (
    HEADRACE,
    HERE,
    WORK,
    Measurement,
    Target,
    in_turn,
    measure,
    measure_peer,
    middle,
)
from postgres_server import PostgresServer, program

ROWS = 2_000_000
EXPECTED = WORK / "peer.parquet"
TABLE = """CREATE TABLE orders (
    id bigint, account integer, name text, status varchar(12), price numeric(12, 2),
    score double precision, active boolean, born date, updated_at timestamptz, uuid uuid)"""
FILL = f"""INSERT INTO orders SELECT
    n,
    abs(hashint4(n)) % 50000,
    'customer ' || substr(md5(n::text), 1, 8 + n % 9),
    (ARRAY['new', 'paid', 'shipped', 'returned'])[1 + abs(hashint4(n + 1)) % 4],
    abs(hashint4(n + 2)) % 100000 / 100.0,
    CASE WHEN n % 10 > 0 THEN hashint4(n + 3) / 1e9 END,
    n % 3 = 0,
    date '1950-01-01' + abs(hashint4(n + 4)) % 20000,
    timestamptz '2030-01-01Z' + n * interval '1.5 s',
    md5(n::text)::uuid
    FROM generate_series(1, {ROWS}) n"""
CHECKSUM = "SELECT count(*), sum(hashtextextended(o::text, 0)) FROM orders o"


class Routes:
    def __init__(self, server: PostgresServer) -> None:
        self.origin, self.target = (
            server.url(name) + "?sslmode=disable" for name in ("origin", "target")
        )
        self.sql(server.url(), "CREATE DATABASE origin", "CREATE DATABASE target")
        self.sql(self.origin, TABLE, FILL)
        self.repeats = 1
        self.settle()

    @staticmethod
    def sql(url: str, *statements: str) -> str:
        return measure(
            program("psql"), url, "-qAtX", "-vON_ERROR_STOP=1", *(f"-c{s}" for s in statements)
        ).output

    def settle(self) -> None:
        self.sql(self.origin, "VACUUM (FREEZE, ANALYZE)")
        self.checksum = self.sql(self.origin, CHECKSUM)

    def grow_tenfold(self) -> None:
        self.sql(self.origin, "INSERT INTO orders SELECT o.* FROM generate_series(2, 10), orders o")
        self.repeats = 10
        self.settle()

    def into_postgres(self, *command: object, setup: str = "SELECT") -> Measurement:
        fresh = [
            "SET client_min_messages = warning",
            "DROP TABLE IF EXISTS orders, _headrace_state",
        ]
        self.sql(self.target, *fresh, setup, "CHECKPOINT")
        result = measure(*command)
        if self.sql(self.target, CHECKSUM) != self.checksum:
            sys.exit("the copy differs from its source")
        return result

    def pipe(self) -> Measurement:
        out = shlex.join(
            [program("psql"), self.origin, "-Xc", "COPY orders TO STDOUT (FORMAT binary)"]
        )
        into = shlex.join(
            [program("psql"), self.target, "-Xc", "COPY orders FROM STDIN (FORMAT binary)"]
        )
        return self.into_postgres("sh", "-c", f"{out} | {into}", setup=TABLE)

    def headrace_to_postgres(self) -> Measurement:
        return self.into_postgres(HEADRACE, "sync", self.origin, self.target, "-q")

    def connectorx(self) -> Measurement:
        return measure_peer("postgres_peer.py", self.origin, EXPECTED)

    def headrace_to_parquet(self) -> Measurement:
        shutil.rmtree(WORK / "out", ignore_errors=True)
        result = measure(HEADRACE, "sync", self.origin, WORK / "out", "-q")
        measure(
            sys.executable,
            HERE / "compare.py",
            EXPECTED,
            WORK / "out/orders/*.parquet",
            self.repeats,
        )
        return result


def run() -> list[Target]:
    WORK.mkdir(parents=True, exist_ok=True)
    with PostgresServer("max_wal_size=8GB", "autovacuum=off") as server:
        routes = Routes(server)
        contenders = {
            "psql | psql": routes.pipe,
            "Headrace to PostgreSQL": routes.headrace_to_postgres,
            "ConnectorX with pyarrow": routes.connectorx,
            "Headrace to Parquet": routes.headrace_to_parquet,
        }
        pipe, copied, connectorx, written = in_turn(
            f"From PostgreSQL: {ROWS:,} rows of ten columns", contenders
        )
        routes.grow_tenfold()
        copied_tenfold = middle("To PostgreSQL, 10x the rows", [routes.headrace_to_postgres()])
        written_tenfold = middle("To Parquet, 10x the rows", [routes.headrace_to_parquet()])
    return [
        Target("PostgreSQL to PostgreSQL: time / the pipe's", copied.seconds / pipe.seconds, 1.25),
        Target("PostgreSQL to PostgreSQL: peak MB at 10x", copied_tenfold.peak_mb, 256),
        Target(
            "PostgreSQL to Parquet: time / ConnectorX's", written.seconds / connectorx.seconds, 1
        ),
        Target("PostgreSQL to Parquet: peak MB at 10x", written_tenfold.peak_mb, 256),
    ]
