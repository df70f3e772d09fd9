"""Bundles, for code that is not asynchronous. docs/bundles.md says what each statement does."""

import json
import os
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Literal, Self

from headrace import _native
from headrace._api import Operand, checked, to_json
from headrace.bundle._engine import CancellableHost, execute
from headrace.bundle._results import Change, Commit, FetchResults, QueryResult, Row, Status

__all__ = ["Bundle", "BundleBuilder", "create", "open"]

Config = Mapping[str, Mapping[str, object]]
Mode = Literal["add", "update", "sync"]


class Bundle:
    """A bundle as of one commit. Temporary connectors last as long as this object."""

    def __init__(self, native: _native.Bundle) -> None:
        self._native = native

    def _rows(self, statement: str, *parameters: object) -> list[Row]:
        return execute(self._native, statement, parameters)[0]

    def _do(self, statement: str, *parameters: object) -> Self:
        self._rows(statement, *parameters)
        return self

    def query(
        self, sql: str, params: Sequence[object] | None = None, hard_limit: int | None = None
    ) -> QueryResult:
        """Runs any statements, and gives the last one's rows. `$1` is the first of `params`."""
        if hard_limit is not None:
            sql = f"FROM ({sql.rstrip().rstrip(';')}\n) LIMIT {hard_limit:d}"
        return QueryResult(*execute(self._native, sql, params or ()))

    def _all(self, rest: str = "") -> QueryResult:
        return self.query(f"FROM bundle {rest}")

    def as_pyarrow(self) -> Any:
        return self._all().as_pyarrow()

    def to_dict(self) -> dict[str, list[Any]]:
        return self._all().to_dict()

    def to_pandas(self) -> Any:
        return self._all().to_pandas()

    def to_polars(self) -> Any:
        return self._all().to_polars()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return execute(self._native, "FROM bundle")[1]

    def num_rows(self) -> int:
        return int(self.query("SELECT count(*) AS n FROM bundle").to_dict()["n"][0])

    @property
    def schema(self) -> Any:
        return self._all("LIMIT 0").schema

    @property
    def url(self) -> str:
        """Empty if it was created without a path."""
        path = self._rows("SHOW BUNDLE")[0]["path"]
        return Path(path).as_uri() if path else ""

    @property
    def name(self) -> str:
        return Path(self._rows("SHOW BUNDLE")[0]["path"]).name

    @property
    def version(self) -> str:
        """The id of its commit, which `open` takes as `as_of`. Empty before the first."""
        return str(self._rows("SHOW BUNDLE")[0]["id"])

    def history(self) -> list[Commit]:
        """Oldest first."""
        return [Commit.from_row(row) for row in self._rows("SHOW HISTORY")]

    def status(self) -> Status:
        return Status([Change(**row) for row in self._rows("SHOW STATUS")])

    def extend(self, data_dir: Operand | None = None) -> "BundleBuilder":
        """Goes on from here: in the same folder, or in a copy at `data_dir`."""
        native, host = _native.Bundle(), CancellableHost()
        checked(native.extend(self._native, os.fsencode(data_dir or ""), host), host)
        return BundleBuilder(native)

    def import_temp_connector(self, name: str, from_: str, platform: str = "*/*") -> Self:
        return self._do(
            "IMPORT TEMP CONNECTOR $1 FROM $2 WITH (platform = $3)", name, from_, platform
        )

    def drop_temp_connector(self, name: str, platform: str | None = None) -> int:
        """Returns the number of entries that were removed."""
        statement = f"DROP TEMP CONNECTOR $1 {_for_platform(platform)}"
        return int(self._rows(statement, name, platform)[0]["dropped"])

    def rename_temp_connector(self, old_name: str, new_name: str) -> Self:
        return self._do("RENAME TEMP CONNECTOR $1 TO $2", old_name, new_name)

    def import_temp_function(self, name: str, from_: str, platform: str = "*/*") -> Self:
        return self._do(
            "IMPORT TEMP FUNCTION $1 FROM $2 WITH (platform = $3)", name, from_, platform
        )

    def drop_temp_function(self, name: str, platform: str | None = None) -> int:
        statement = f"DROP TEMP FUNCTION $1 {_for_platform(platform)}"
        return int(self._rows(statement, name, platform)[0]["dropped"])

    def rename_temp_function(self, old_name: str, new_name: str) -> Self:
        return self._do("RENAME TEMP FUNCTION $1 TO $2", old_name, new_name)


class BundleBuilder(Bundle):
    """A bundle with changes, which are lost unless they are committed."""

    def commit(self, message: str = "") -> Self:
        return self._do("COMMIT $1", message)

    def import_connector(self, name: str, from_: str, platform: str = "*/*") -> Self:
        return self._do("IMPORT CONNECTOR $1 FROM $2 WITH (platform = $3)", name, from_, platform)

    def drop_connector(self, name: str, platform: str | None = None) -> Self:
        return self._do(f"DROP CONNECTOR $1 {_for_platform(platform)}", name, platform)

    def rename_connector(self, old_name: str, new_name: str) -> Self:
        return self._do("RENAME CONNECTOR $1 TO $2", old_name, new_name)

    def import_function(self, name: str, from_: str, platform: str = "*/*") -> Self:
        return self._do("IMPORT FUNCTION $1 FROM $2 WITH (platform = $3)", name, from_, platform)

    def drop_function(self, name: str, platform: str | None = None) -> Self:
        return self._do(f"DROP FUNCTION $1 {_for_platform(platform)}", name, platform)

    def rename_function(self, old_name: str, new_name: str) -> Self:
        return self._do("RENAME FUNCTION $1 TO $2", old_name, new_name)

    def create_source(
        self,
        connector: str,
        args: Mapping[str, object] | None = None,
        pack: str = "base",
        fetch: bool = True,
    ) -> Self:
        pairs, values = _with(args)
        statement = f"CREATE SOURCE FOR $1 USING $2 {pairs} {'' if fetch else 'NO FETCH'}"
        return self._do(statement, pack, connector, *values)

    def drop_source(self, source_id: int) -> Self:
        return self._do("DROP SOURCE $1", source_id)

    def fetch(
        self, pack: str = "base", mode: Mode = "add", dry_run: bool = False
    ) -> list[FetchResults]:
        return self._fetch(pack, mode, dry_run)

    def fetch_all(self, mode: Mode = "add", dry_run: bool = False) -> list[FetchResults]:
        return self._fetch(None, mode, dry_run)

    def _fetch(self, pack: str | None, mode: str, dry_run: bool) -> list[FetchResults]:
        words = ["FETCH", "ALL" if pack is None else "$1", _one_of(mode, "add", "update", "sync")]
        rows = self._rows(" ".join(words + ["DRY RUN"] * dry_run), pack)
        return [FetchResults.from_row(row) for row in rows]

    def attach(
        self, location: Operand, pack: str = "base", args: Mapping[str, object] | None = None
    ) -> Self:
        pairs, values = _with(args)
        return self._do(f"ATTACH $1 TO $2 {pairs}", location, pack, *values)

    def detach(self, location: Operand, pack: str = "base") -> Self:
        return self._do("DETACH $1 FROM $2", location, pack)

    def join(
        self,
        name: str,
        on: str,
        location: Operand | None = None,
        how: Literal["inner", "left", "right", "full"] = "inner",
    ) -> Self:
        kind = _one_of(how, "inner", "left", "right", "full")
        return self._do(f"{kind} JOIN $1 AS $2 ON $3", location or "", name, on)

    def drop_join(self, name: str) -> Self:
        return self._do("DROP JOIN $1", name)


def create(path: Operand = "", config: Config | None = None) -> BundleBuilder:
    """A new bundle. Without a path, it is gone with the object."""
    return BundleBuilder(_open(path, mode="create", config=config))


def open(path: Operand, config: Config | None = None, *, as_of: int | str | None = None) -> Bundle:
    """Opens a bundle for reading, as of its last commit or of the one with that number or id."""
    return Bundle(_open(path, mode="read", config=config, as_of=as_of))


def _open(path: Operand, **options: object) -> _native.Bundle:
    native, host = _native.Bundle(), CancellableHost()
    checked(native.open(os.fsencode(path), to_json(options), host), host)
    return native


def _for_platform(platform: str | None) -> str:
    return "" if platform is None else "FOR PLATFORM $2"


def _one_of(word: str, *allowed: str) -> str:
    if word.lower() not in allowed:
        raise ValueError(f"{word!r} is not one of {', '.join(allowed)}")
    return word


def _with(args: Mapping[str, object] | None) -> tuple[str, list[object]]:
    """A WITH clause whose parameters start at the third, and their values."""
    given = {
        key: json.dumps(value) if isinstance(value, dict | list) else value
        for key, value in (args or {}).items()
        if value is not None
    }
    pairs = ", ".join(f"${3 + 2 * i} = ${4 + 2 * i}" for i in range(len(given)))
    return f"WITH ({pairs})", [*chain.from_iterable(given.items())]
