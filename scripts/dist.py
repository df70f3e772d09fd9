"""Builds the sdist, and a wheel that carries its native libraries. Usage: dist.py FOLDER WHEEL."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from scikit_build_core.build import build_sdist

BIN = Path(sys.executable).parent
# They come with pyarrow, and one process must not hold two of them.
FROM_PYARROW = ["libarrow.so.*", "libparquet.so.*"]


def run_tool(name: str, *arguments: object) -> None:
    # auditwheel looks for patchelf on PATH.
    env = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    subprocess.run([BIN / name, *map(str, arguments)], env=env, check=True)


def add_licences(package: Path) -> None:
    """Those of the libraries that were copied in, from the Debian packages that they are from."""
    (folder := next(package.glob("*.dist-info")) / "licenses" / "bundled").mkdir(parents=True)
    names = [re.sub(r"-[0-9a-f]{8}", "", each.name) for each in package.glob("headrace.libs/*")]
    owners = subprocess.check_output(
        ["dpkg-query", "-S", *(f"*/{name}" for name in names)], text=True
    )
    for owner in {line.partition(":")[0] for line in owners.splitlines()}:
        (folder / owner).write_bytes(Path("/usr/share/doc", owner, "copyright").read_bytes())


def main(dist: Path, plain: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        excluded = [f"--exclude={pattern}" for pattern in FROM_PYARROW]
        run_tool(
            "auditwheel",
            "repair",
            "--zip-compression-level=0",
            *excluded,
            f"--wheel-dir={work}",
            plain,
        )
        run_tool("wheel", "unpack", f"--dest={work}/unpacked", *work.glob("*.whl"))
        (package,) = (work / "unpacked").iterdir()
        search_path = "$ORIGIN/../../headrace.libs:$ORIGIN/../../pyarrow"
        run_tool("patchelf", "--set-rpath", search_path, package / "headrace/lib/libheadrace.so")
        add_licences(package)
        dist.mkdir(parents=True, exist_ok=True)
        run_tool("wheel", "pack", f"--dest-dir={dist}", package)
    build_sdist(str(dist))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
