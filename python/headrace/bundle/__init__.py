"""Bundles, for asyncio. Every method is that of `headrace.bundle.sync`, run in a thread.

One that returns a bundle can be chained: `await create(path).attach("a.csv").commit("first")`.
"""

from collections.abc import AsyncIterator, Sequence
from typing import Any

from headrace._api import Operand
from headrace.bundle import _results, sync
from headrace.bundle._awaitable import Deferred, awaited, chained, in_thread
from headrace.bundle._results import Change, Commit, FetchedBlock, FetchResults, Status

__all__ = [
    "Bundle",
    "BundleBuilder",
    "Change",
    "Commit",
    "FetchResults",
    "FetchedBlock",
    "QueryResult",
    "Status",
    "create",
    "open",
    "sync",
]


class QueryResult(Deferred[_results.QueryResult]):
    as_pyarrow = awaited(_results.QueryResult.as_pyarrow)
    to_dict = awaited(_results.QueryResult.to_dict)
    to_pandas = awaited(_results.QueryResult.to_pandas)
    to_polars = awaited(_results.QueryResult.to_polars)

    async def stream_batches(self) -> AsyncIterator[Any]:
        batches = (await in_thread(self._get)).stream_batches()
        while (batch := await in_thread(lambda: next(batches, None))) is not None:
            yield batch


class Bundle(Deferred[sync.Bundle]):
    as_pyarrow = awaited(sync.Bundle.as_pyarrow)
    to_dict = awaited(sync.Bundle.to_dict)
    to_pandas = awaited(sync.Bundle.to_pandas)
    to_polars = awaited(sync.Bundle.to_polars)
    num_rows = awaited(sync.Bundle.num_rows)
    history = awaited(sync.Bundle.history)
    status = awaited(sync.Bundle.status)
    import_temp_connector = chained(sync.Bundle.import_temp_connector)
    drop_temp_connector = awaited(sync.Bundle.drop_temp_connector)
    rename_temp_connector = chained(sync.Bundle.rename_temp_connector)
    import_temp_function = chained(sync.Bundle.import_temp_function)
    drop_temp_function = awaited(sync.Bundle.drop_temp_function)
    rename_temp_function = chained(sync.Bundle.rename_temp_function)

    def query(
        self, sql: str, params: Sequence[object] | None = None, hard_limit: int | None = None
    ) -> QueryResult:
        return QueryResult(lambda: self._get().query(sql, params, hard_limit))

    def extend(self, data_dir: Operand | None = None) -> "BundleBuilder":
        return BundleBuilder(lambda: self._get().extend(data_dir))

    @property
    def schema(self) -> Any:
        return self._get().schema

    @property
    def url(self) -> str:
        return self._get().url

    @property
    def name(self) -> str:
        return self._get().name

    @property
    def version(self) -> str:
        return self._get().version

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._get().__arrow_c_stream__()


class BundleBuilder(Bundle):
    commit = chained(sync.BundleBuilder.commit)
    import_connector = chained(sync.BundleBuilder.import_connector)
    drop_connector = chained(sync.BundleBuilder.drop_connector)
    rename_connector = chained(sync.BundleBuilder.rename_connector)
    import_function = chained(sync.BundleBuilder.import_function)
    drop_function = chained(sync.BundleBuilder.drop_function)
    rename_function = chained(sync.BundleBuilder.rename_function)
    create_source = chained(sync.BundleBuilder.create_source)
    drop_source = chained(sync.BundleBuilder.drop_source)
    fetch = awaited(sync.BundleBuilder.fetch)
    fetch_all = awaited(sync.BundleBuilder.fetch_all)
    attach = chained(sync.BundleBuilder.attach)
    detach = chained(sync.BundleBuilder.detach)
    join = chained(sync.BundleBuilder.join)
    drop_join = chained(sync.BundleBuilder.drop_join)


def create(path: Operand = "", config: sync.Config | None = None) -> BundleBuilder:
    return BundleBuilder(lambda: sync.create(path, config))


def open(
    path: Operand, config: sync.Config | None = None, *, as_of: int | str | None = None
) -> Bundle:
    return Bundle(lambda: sync.open(path, config, as_of=as_of))
