"""Runs the benchmarks. Usage: run.py [ROUTE...]. docs/performance.md has the method."""

import sys

import airbyte_route
import drain_route
import fetch_route
import ipc_route
import postgres_routes
import scale_route
import transform_routes

ROUTES = {
    "airbyte": airbyte_route.run,
    "postgres": postgres_routes.run,
    "drain": drain_route.run,
    "ipc": ipc_route.run,
    "fetch": fetch_route.run,
    "scale": scale_route.run,
    "transforms": transform_routes.run,
}


def main() -> int:
    targets = [target for name in sys.argv[1:] or ROUTES for target in ROUTES[name]()]
    print()
    for target in targets:
        verdict = "met" if target.value <= target.most else "MISSED"
        print(f"{target.label:50}{target.value:8.3f}  target {target.most}: {verdict}")
    return 0 if all(target.value <= target.most for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
