"""A recorded Singer stream into PostgreSQL, beside Meltano."""

import json
from functools import partial

from databases import Database, running_server
from measuring import HEADRACE, PEERS, WORK, Findings, Measurement, Peer, emptied, measure, race
from postgres_server import PASSWORD
from recording import Recording

ORDERS = Recording("orders", 250_000, protocol="singer")


def headrace(target: Database, runs: int = 1) -> Measurement:
    url = target.renewed().url
    for _ in range(runs):
        result = measure(HEADRACE, "sync", f"singer::{ORDERS.replay()}", url, "-q")
    target.check("orders", ORDERS.expected(), runs)
    return result


def meltano(target: Database) -> Measurement:
    settings = {
        "host": "127.0.0.1",
        "port": target.server.port,
        "user": "postgres",
        "password": PASSWORD,
        "database": target.renewed().name,
        "default_target_schema": "public",
        "use_copy": True,
        "batch_size_rows": 50_000,
        "validate_records": False,
        "add_record_metadata": False,
        "activate_version": False,
    }
    tap = {"name": "tap", "namespace": "tap", "executable": str(ORDERS.replay())}
    executable = str(PEERS / "target-postgres" / "bin" / "target-postgres")
    loader = {"name": "target", "namespace": "target", "executable": executable, "config": settings}
    project = emptied(WORK / "meltano")
    plugins = {"plugins": {"extractors": [tap], "loaders": [loader]}}
    environment = {"default_environment": "bench", "environments": [{"name": "bench"}]}
    (project / "meltano.yml").write_text(json.dumps(plugins | environment))
    command = PEERS / "meltano" / "bin" / "meltano"
    # The first command in a project makes its database.
    measure(command, "state", "list", cwd=project)
    result = measure(command, "run", "--no-install", "tap", "target", cwd=project)
    target.sql("ALTER TABLE orders ALTER tags TYPE jsonb USING to_jsonb(tags)")
    target.check("orders", ORDERS.expected())
    return result


def run() -> Findings:
    with running_server() as server:
        target = Database(server, "target")
        peer = Peer("Meltano", partial(meltano, target), 30, needs=("meltano", "target-postgres"))
        first = Peer("Its first run", partial(headrace, target), None)
        return [
            race("Singer to PostgreSQL", partial(headrace, target), peer),
            race("Singer to PostgreSQL, third run", partial(headrace, target, 3), first),
        ]
