"""Checks that includes and calls point one way. Run from the top of the tree.

Usage: layers.py BUILD_DIR C_FILE...

Includes are read from the files named. Calls are read from the symbols of the objects that
BUILD_DIR/compile_commands.json lists, which also finds those made through a public header.
"""

import graphlib
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

CORE_API = {"lib/include"}
LIBEVENT_API = {"plugins/libevent/include", "libevent"}
OPENSSL_API = {"plugins/openssl/include", "OpenSSL"}
PUBLIC_API = CORE_API | LIBEVENT_API | OPENSSL_API
FAST_PATH = "lib/include/weir/private"
# Headers that hold their own code, so that the plugins need no private symbol of the library.
COMMON = "lib/common"

# The pool's folders, lowest first. Each may use those before it.
POOL = [f"lib/pool/{folder}" for folder in (
    "config", "arena", "state", "cache", "standalone", "reclaim", "alloc", "stats")] + ["lib/pool"]
BELOW_POOL = CORE_API | {FAST_PATH, "lib/os", "lib/debug"}

# What each layer may include or call, besides itself and the system.
MAY_USE = {
    FAST_PATH: CORE_API,
    "lib/include": {FAST_PATH},
    COMMON: CORE_API,
    "lib/os": CORE_API,
    "lib/debug": CORE_API | {FAST_PATH, "lib/os"},
    **{folder: BELOW_POOL | set(POOL[:place]) for place, folder in enumerate(POOL)},
    "lib/buffer": BELOW_POOL | set(POOL),
    "lib/transport": BELOW_POOL | set(POOL) | {"lib/buffer"},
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
# Files that may call each other: a stream's turn reaches them all, and each may ask for another.
# Against every other file they count as one.
TURN = {Path(f"plugins/libevent/{name}.c") for name in (
    "stream/turn", "stream/input", "stream/output", "stream/lifecycle", "stream/readiness",
    "stream/timeouts", "stream/stream", "stream/splice", "stream/work", "stream/forward",
    "stream/filter", "net/connect", "memory/waiting",
    "memory/kernel_queues", "budget/budget", "mail/inbox", "mail/mailbox")}
OUTSIDE_LIBRARIES = {"event2/": "libevent", "event.h": "libevent", "openssl/": "OpenSSL"}
INCLUDE = re.compile(r'\s*#\s*include\s*([<"])([^>"]+)')


def layer_of(path: Path) -> str:
    """Returns the innermost layer that holds `path`; else its directory, which nothing allows."""
    layers = [layer for layer in MAY_USE if path.is_relative_to(layer)]
    return max(layers, key=len, default=str(path.parent))


def included_layer(source: Path, name: str, quoted: bool) -> str | None:
    """Returns None for a system header or a generated one."""
    roots = [source.parent, Path(layer_of(source))] if quoted else []
    roots += [Path("lib/include"), *Path("plugins").glob("*/include"), Path("lib"), Path(".")]
    if quoted:
        roots += [Path("plugins"), *map(Path, MAY_USE), Path("tests/support")]
    for root in roots:
        if (root / name).is_file():
            return layer_of(Path(os.path.normpath(root / name)))
    return next((lib for start, lib in OUTSIDE_LIBRARIES.items() if name.startswith(start)), None)


def include_faults(source: Path) -> Iterator[str]:
    layer = layer_of(source)
    if layer not in MAY_USE:
        yield f"{source}: in no layer; add its directory to tools/layers.py"
        return
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if match := INCLUDE.match(line):
            target = included_layer(source, match[2], quoted=match[1] == '"')
            if target == COMMON and layer.startswith(("lib/", "plugins/")):
                continue
            if target not in (None, layer, *MAY_USE[layer]):
                yield f"{source}:{number}: {layer} must not include {match[2]}, from {target}"


def objects_by_binary(build: Path) -> dict[Path, dict[Path, Path]]:
    """Returns each source's object, grouped by the library or program that it goes into."""
    binaries: dict[Path, dict[Path, Path]] = defaultdict(dict)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        source = Path(os.path.relpath(Path(entry["directory"], entry["file"])))
        output = Path(entry["directory"], entry["output"])
        if layer_of(source) in MAY_USE:
            binaries[output.parent][source] = output
    return binaries


def symbols(output: Path, which: str) -> set[str]:
    listing = subprocess.check_output(["nm", "-P", "--extern-only", which, output], text=True)
    return {line.split()[0] for line in listing.splitlines()}


def is_stand_in(source: Path, name: str) -> bool:
    """The preload defines other libraries' functions. A call to one is a call to that library."""
    return layer_of(source) == "plugins/preload" and not name.startswith("weir")


def call_faults(objects: dict[Path, Path]) -> Iterator[str]:
    """Looks inside one binary. The linker keeps the calls between binaries pointing one way."""
    home = {name: source for source, output in objects.items()
            for name in symbols(output, "--defined-only") if not is_stand_in(source, name)}
    # For each file, the files that it uses, each with one symbol to show for it.
    uses = {source: {home[name]: name for name in sorted(symbols(output, "--undefined-only"))
                     if name in home}
            for source, output in objects.items()}

    for source, targets in uses.items():
        layer = layer_of(source)
        for target, name in targets.items():
            if layer_of(target) not in (layer, *MAY_USE[layer]):
                yield f"{source}: {layer} must not call {name}, from {target}"
    yield from circle_faults(uses)


def circle_faults(uses: dict[Path, dict[Path, str]]) -> Iterator[str]:
    def node(source: Path) -> str:
        return "a stream's turn" if source in TURN else str(source)

    calls: dict[str, dict[str, str]] = defaultdict(dict)
    for source, targets in uses.items():
        for target, name in targets.items():
            if node(source) != node(target):
                calls[node(source)][node(target)] = f"{source} calls {name}, from {target}"
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        yield "these files call each other in a circle:" + "".join(
            f"\n  {calls[caller][callee]}" for caller, callee in zip(circle, circle[1:]))


def main(build: str, *sources: str) -> str | None:
    faults = [fault for name in sources for fault in include_faults(Path(name))]
    binaries = objects_by_binary(Path(build))
    if not binaries:
        faults.append(f"{build} has no objects from this tree")
    faults += [fault for objects in binaries.values() for fault in call_faults(objects)]
    return "\n".join(dict.fromkeys(faults)) or None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
