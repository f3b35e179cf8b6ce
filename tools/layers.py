"""Checks that the includes of the C files named point one way. Run from the top of the tree."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

CORE_API = {"lib/include"}
LIBEVENT_API = {"plugins/libevent/include", "libevent"}
OPENSSL_API = {"plugins/openssl/include", "OpenSSL"}
PUBLIC_API = CORE_API | LIBEVENT_API | OPENSSL_API
FAST_PATH = "lib/include/weir/private"

# What each layer may include, besides itself and the system's headers.
MAY_INCLUDE = {
    FAST_PATH: CORE_API,
    "lib/include": {FAST_PATH},
    "lib/os": CORE_API,
    "lib/debug": CORE_API | {FAST_PATH, "lib/os"},
    "lib/pool": CORE_API | {FAST_PATH, "lib/os", "lib/debug"},
    "lib/buffer": CORE_API | {FAST_PATH, "lib/os", "lib/debug", "lib/pool"},
    "plugins/common": CORE_API,
    "plugins/libevent/include": CORE_API | LIBEVENT_API,
    "plugins/libevent": CORE_API | LIBEVENT_API | {"plugins/common"},
    "plugins/openssl/include": CORE_API | OPENSSL_API,
    "plugins/openssl": CORE_API | OPENSSL_API | {"plugins/common"},
    # It can't link to the other plugins, which would load their libraries, so it shares their code.
    "plugins/preload": PUBLIC_API | {"plugins/common", "plugins/libevent", "plugins/openssl"},
    "server": PUBLIC_API,
    "loadtest": PUBLIC_API,
    "docs/examples": PUBLIC_API,
}
OUTSIDE_LIBRARIES = {"event2/": "libevent", "event.h": "libevent", "openssl/": "OpenSSL"}
INCLUDE = re.compile(r'\s*#\s*include\s*([<"])([^>"]+)')


def layer_of(path: Path) -> str:
    """Returns the innermost layer that holds `path`; else its directory, which nothing allows."""
    layers = [layer for layer in MAY_INCLUDE if path.is_relative_to(layer)]
    return max(layers, key=len, default=str(path.parent))


def included_layer(source: Path, name: str, quoted: bool) -> str | None:
    """Returns None for a system header or a generated one."""
    roots = [source.parent, Path(layer_of(source))] if quoted else []
    roots += [Path("lib/include"), *Path("plugins").glob("*/include"), Path("lib"), Path(".")]
    if quoted:
        roots += [Path("plugins"), *map(Path, MAY_INCLUDE), Path("tests/support")]
    for root in roots:
        if (root / name).is_file():
            return layer_of(Path(os.path.normpath(root / name)))
    return next((lib for start, lib in OUTSIDE_LIBRARIES.items() if name.startswith(start)), None)


def faults(source: Path) -> Iterator[str]:
    layer = layer_of(source)
    if layer not in MAY_INCLUDE:
        yield f"{source}: in no layer; add its directory to tools/layers.py"
        return
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if match := INCLUDE.match(line):
            target = included_layer(source, match[2], quoted=match[1] == '"')
            if target not in (None, layer, *MAY_INCLUDE[layer]):
                yield f"{source}:{number}: {layer} must not include {match[2]}, from {target}"


if __name__ == "__main__":
    sys.exit("\n".join(fault for name in sys.argv[1:] for fault in faults(Path(name))) or 0)
