"""Checks that a build directory's libraries export the public API, all of it and nothing else."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

# Each library's source directory. The preload library has no API.
LIBRARIES = {"libweir": "lib", "libweir-libevent": "plugins/libevent",
             "libweir-openssl": "plugins/openssl", "libweir-preload": "plugins/preload"}
# A shared plugin may also stand in for functions of these: each pkg-config module and its file.
HOSTS = {"libevent": "libevent.so", "libcrypto": "libcrypto.so",
         "libevent_openssl": "libevent_openssl.so"}
# The preload hears of each descriptor that is closed.
LIBC_STAND_INS = {"close", "close_range", "closefrom", "dup2", "dup3", "fclose", "freopen",
                  "freopen64"}
# WEIR_FAST marks an inline call, which has an exported twin.
DECLARATION = re.compile(r"^WEIR_(?:API|FAST)[^;(]*?(\w+)\s*(?:__attribute__|WEIR_TLS_MODEL|[;(])",
                         re.MULTILINE)


def symbols(library: Path) -> set[str]:
    table = "--dynamic" if library.suffix == ".so" else "--extern-only"
    listing = subprocess.check_output(["nm", "--defined-only", table, library], text=True)
    return set(re.findall(r"^\w+ [^A] ([^@\n]+)", listing, re.MULTILINE))


def declared(directory: Path) -> set[str]:
    text = "".join(header.read_text() for header in directory.glob("include/**/*.h"))
    return set(DECLARATION.findall(text))


def host_functions() -> set[str]:
    names: set[str] = set()
    for module, file in HOSTS.items():
        libdir = subprocess.check_output(["pkg-config", "--variable=libdir", module], text=True)
        names |= symbols(Path(libdir.strip(), file))
    return names


def faults(build: Path) -> Iterator[str]:
    stand_ins = host_functions()
    for name, directory in LIBRARIES.items():
        api = declared(Path(directory))
        for suffix in (".so", ".a") if api else (".so",):
            library = build / directory / (name + suffix)
            found = symbols(library)
            if suffix == ".a":  # An archive can't hide names, so its private ones have a prefix.
                found = {symbol for symbol in found if not symbol.startswith("weir__")}
            elif name != "libweir":
                found -= stand_ins if api else stand_ins | LIBC_STAND_INS
            yield from (f"{library.name} leaks {symbol}" for symbol in sorted(found - api))
            yield from (f"{library.name} lacks {symbol}" for symbol in sorted(api - found))


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or 0)
