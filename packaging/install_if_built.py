#!/usr/bin/env python3
"""For `meson install`: install_if_built.py LIBRARY LIBDIR RUN_PATH

Installs a shared library and the link that is its soname, if the build made it. meson's own
installing would force it to be built. As that does, this replaces the build's run path.
"""

import os
import struct
import sys
from pathlib import Path

SHT_DYNAMIC = 6
DT_RPATH, DT_RUNPATH = 15, 29


def set_run_path(elf: bytearray, run_path: bytes) -> None:
    """Changes a 64-bit library in place. The path is no longer than the old; empty removes it."""
    order = "<" if elf[5] == 1 else ">"
    table, = struct.unpack_from(order + "Q", elf, 0x28)
    size, count = struct.unpack_from(order + "HH", elf, 0x3A)
    # Each section's type, offset, length and linked section.
    sections = [struct.unpack_from(order + "4xI16xQQI", elf, table + i * size)
                for i in range(count)]
    _, start, length, strings = next(found for found in sections if found[0] == SHT_DYNAMIC)

    kept = b""
    for tag, value in struct.iter_unpack(order + "qQ", elf[start:start + length]):
        if tag in (DT_RPATH, DT_RUNPATH):
            if not run_path:
                continue
            at = sections[strings][1] + value
            elf[at:at + len(run_path) + 1] = run_path + b"\0"
        kept += struct.pack(order + "qQ", tag, value)
    elf[start:start + length] = kept.ljust(length, b"\0")


def install(library: Path, libdir: str, run_path: str) -> None:
    if os.path.isabs(libdir):
        directory = Path(os.environ.get("DESTDIR", "") + libdir)
    else:
        directory = Path(os.environ["MESON_INSTALL_DESTDIR_PREFIX"], libdir)
    if not os.environ.get("MESON_INSTALL_QUIET"):
        print(f"Installing {library.name} to {directory}")

    elf = bytearray(library.read_bytes())
    set_run_path(elf, run_path.encode())
    directory.mkdir(parents=True, exist_ok=True)
    copy, soname = directory / library.name, directory / library.name.rsplit(".", 2)[0]
    for old in (copy, soname):  # A running program keeps the file that it has mapped.
        old.unlink(missing_ok=True)
    copy.write_bytes(elf)
    copy.chmod(0o755)
    soname.symlink_to(library.name)


if __name__ == "__main__":
    built = Path(sys.argv[1])
    if ".so." in built.name and built.exists():
        install(built, sys.argv[2], sys.argv[3])
