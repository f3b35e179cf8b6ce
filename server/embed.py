#!/usr/bin/env python3
"""Writes a file as a C header with one array, named after it: embed.py INPUT OUTPUT."""

import sys
from pathlib import Path

ROW = 20


def main() -> None:
    source, header = map(Path, sys.argv[1:])
    data = source.read_bytes()
    rows = (",".join(map(str, data[at:at + ROW])) for at in range(0, len(data), ROW))
    body = ",\n".join(rows)
    header.write_text(f"static const unsigned char {source.stem}[] = {{\n{body}\n}};\n")


if __name__ == "__main__":
    main()
