"""What a bundle's methods return."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from headrace._errors import DataError
from headrace._host import Host

Row = dict[str, Any]


@dataclass(frozen=True)
class FetchedBlock:
    source_location: str
    attach_location: str
    """The object that has its rows, or their URL. Empty in a dry run."""
    version: str
    num_rows: int | None


@dataclass(frozen=True)
class FetchResults:
    """What a fetch did, or would do, for one source."""

    source_id: int
    connector: str
    source_url: str
    pack: str
    added: list[FetchedBlock]
    replaced: list[FetchedBlock]
    removed: list[str]
    rows_before: int
    rows_after: int

    @classmethod
    def from_row(cls, row: Row) -> Self:
        blocks: Row = {
            key: [FetchedBlock(**each) for each in row[key]] for key in ("added", "replaced")
        }
        return cls(**row | blocks)

    def total_count(self) -> int:
        return len(self.added) + len(self.replaced) + len(self.removed)

    def is_empty(self) -> bool:
        return self.total_count() == 0


@dataclass(frozen=True)
class Change:
    id: str
    description: str
    operation_count: int


@dataclass(frozen=True)
class Commit:
    number: int
    id: str
    timestamp: str
    author: str
    message: str
    changes: list[Change]

    @classmethod
    def from_row(cls, row: Row) -> Self:
        changes: Row = {"changes": [Change(**each) for each in row["changes"]]}
        return cls(**row | changes)


@dataclass(frozen=True)
class Status:
    """The changes that are not committed."""

    changes: list[Change]

    def is_empty(self) -> bool:
        return not self.changes


class QueryResult:
    """A statement's rows. They can be streamed once, or converted any number of times."""

    def __init__(self, rows: list[Row], capsule: object, host: Host) -> None:
        import pyarrow as pa

        self._host = host
        self._table = None if capsule else pa.Table.from_pylist(rows)
        self._reader = capsule and pa.RecordBatchReader.from_stream(_Capsule(capsule))
        self.schema: Any = (self._reader or self._table).schema  # type: ignore[union-attr]

    def stream_batches(self) -> Iterator[Any]:
        """Runs the query as its `pyarrow.RecordBatch`es are taken."""
        if self._table is not None:
            yield from self._table.to_batches()
            return
        reader: Any = self._reader
        if reader is None:
            raise ValueError("these rows have been streamed already. Run the query again.")
        self._reader = None
        try:
            yield from reader
        except OSError as error:
            failure = {"message": str(error), "category": "data", "retryable": False}
            raise self._host.interruption or DataError({"error": failure}) from None

    def as_pyarrow(self) -> Any:
        import pyarrow as pa

        if self._table is None:
            self._table = pa.Table.from_batches(list(self.stream_batches()), self.schema)
        return self._table

    def to_dict(self) -> dict[str, list[Any]]:
        return dict(self.as_pyarrow().to_pydict())

    def to_pandas(self) -> Any:
        return self.as_pyarrow().to_pandas()

    def to_polars(self) -> Any:
        import polars

        return polars.DataFrame(self.as_pyarrow())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.as_pyarrow().__arrow_c_stream__(requested_schema)


@dataclass
class _Capsule:
    capsule: object

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.capsule
