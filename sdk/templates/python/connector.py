from typing import Any

import pyarrow as pa
from headrace_sdk import Connector, Location

SAMPLE = "sample_data.parquet"


class MyConnector(Connector):
    def discover(self, attached_locations: list[str], **kwargs: str) -> list[Location]:
        return [Location(SAMPLE, format="parquet", version="v1")]

    def data(self, location: Location, **kwargs: str) -> Any:
        if location.location != SAMPLE:
            return None
        ids = range(1, int(kwargs.get("count", "3")) + 1)
        print(f"Making {len(ids)} rows")
        return pa.table(
            {
                "id": pa.array(ids, pa.int64()),
                "name": pa.array([f"row {n}" for n in ids], pa.string()),
                "value": pa.array([n * 1.5 for n in ids], pa.float64()),
            }
        )
