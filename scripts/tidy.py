"""Runs clang-tidy on all our C++, in the units in which it is compiled.

Usage: tidy.py BUILD_FOLDER [FILE...]
"""

import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# A unit is a file that includes sources.
OPTIONS = [f"--config-file={ROOT / '.clang-tidy'}", "--checks=-bugprone-suspicious-include"]
PLAIN = ["-std=c++20", f"-I{ROOT / 'include'}"]


def flags_for_clang(command: str) -> list[str]:
    """The compiler's flags, less GCC's precompiled header and the warnings that clang lacks."""
    words = shlex.split(command)
    flags = words[1 : words.index("-o")]
    if "-include" in flags:
        at = flags.index("-include")
        del flags[at : at + 2]
    return [*flags, "-Wno-unknown-warning-option"]


def tidy(file: Path, flags: list[str]) -> bool:
    program = Path(sys.executable).parent / "clang-tidy"
    command = [str(program), "--quiet", *OPTIONS, str(file), "--", *flags]
    result = subprocess.run(command, text=True, capture_output=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
    return result.returncode == 0


def main() -> int:
    entries = json.loads((Path(sys.argv[1]) / "compile_commands.json").read_text())
    flags = {Path(entry["file"]).resolve(): flags_for_clang(entry["command"]) for entry in entries}
    files = [Path(name).resolve() for name in sys.argv[2:]] or sorted(
        file
        for folder in ("src", "python", "tests", "bench", "examples")
        for file in (ROOT / folder).rglob("*.cc")
    )
    unit_of = {
        Path(source).resolve(): unit
        for unit in flags
        if unit.parent.name == "Unity"
        for source in re.findall(r'#include "(.+)"', unit.read_text())
    }
    units = list(dict.fromkeys(unit_of.get(file, file) for file in files))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        clean = list(pool.map(lambda unit: tidy(unit, flags.get(unit, PLAIN)), units))
    print(f"clang-tidy: {sum(clean)} of {len(units)} units are clean, from {len(files)} files")
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
