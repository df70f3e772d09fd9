def main(
    arguments: list[bytes],
    duckdb_library: bytes,
    python: bytes,
    kafka_library: bytes,
    command_folder: bytes,
    /,
) -> int: ...
def version() -> str: ...
