"""Usage: add_manifest.py MANIFEST.json COMPONENT.wasm. Appends it as Rapidbyte's custom section."""

import json
import sys
from pathlib import Path


def sized(data: bytes) -> bytes:
    """With its length in front, as five bytes of LEB128."""
    return bytes(len(data) >> 7 * i & 0x7F | (0x80 if i < 4 else 0) for i in range(5)) + data


def custom_section(name: str, content: str) -> bytes:
    return b"\0" + sized(sized(name.encode()) + content.encode())


if __name__ == "__main__":
    manifest = json.dumps(json.loads(Path(sys.argv[1]).read_bytes()))
    with Path(sys.argv[2]).open("ab") as component:
        component.write(custom_section("rapidbyte_manifest_v1", manifest))
