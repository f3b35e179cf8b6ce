"""Describes a build's public interface: an abigail corpus a library, and the headers' constants.

A description names no source file and no private type, so it changes only when the interface does.
"""

import re
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

LOCATION = ("filepath", "line", "column")
INCLUDE_DIRS = [Path("lib/include"), *sorted(Path("plugins").glob("*/include"))]
HEADERS = [header for top in INCLUDE_DIRS for header in sorted(top.rglob("*.h"))]


def hide_if_private(node: Element) -> None:
    """Leaves only the name of a struct that no public header defines."""
    path = node.get("filepath", "")
    if node.tag in ("class-decl", "union-decl") and "/include/weir" not in path:
        kept = {key: node.attrib[key] for key in ("name", "is-struct", "id") if key in node.attrib}
        node.clear()
        node.attrib.update(kept | {"is-declaration-only": "yes"})


def reachable_types(roots: list[Element], types: dict[str, Element]) -> list[Element]:
    found: dict[str, Element] = {}
    pending = list(roots)
    while pending:
        for node in pending.pop().iter():
            for key in {node.get("type-id"), node.get("naming-typedef-id")} - found.keys():
                if key in types:
                    hide_if_private(types[key])
                    found[key] = types[key]
                    pending.append(types[key])
    return [found[key] for key in sorted(found)]


def describe(library: Path) -> Element:
    # Without --drop-undefined-syms, a caller's declaration can hide the function's definition.
    corpus = ElementTree.fromstring(subprocess.check_output(
        ["abidw", "--no-corpus-path", "--no-comp-dir-path", "--no-architecture", "--no-elf-needed",
         "--no-parameter-names", "--drop-undefined-syms", "--type-id-style", "hash", library]))
    units = corpus.findall("abi-instr")
    nodes = [node for unit in units for node in unit]
    exported = {node.attrib["name"]: node for node in nodes if "elf-symbol-id" in node.attrib}
    for name in (symbol.attrib["name"] for symbol in corpus.iter("elf-symbol")):
        if name.startswith("weir_") and name not in exported:  # Any other is a stand-in.
            raise SystemExit(f"{library.name} has no type for {name}")

    types = {node.attrib["id"]: node for node in nodes if "id" in node.attrib}
    roots = [exported[name] for name in sorted(exported)]
    for unit in units:
        corpus.remove(unit)
    merged = ElementTree.SubElement(corpus, "abi-instr", units[0].attrib | {"path": "public"})
    merged.extend(reachable_types(roots, types) + roots)
    for node in merged.iter():
        for key in LOCATION:
            node.attrib.pop(key, None)
    ElementTree.indent(corpus)
    return corpus


def constants() -> list[str]:
    """Returns "NAME value" for each enumerator and numeric macro: programs carry copies."""
    source = "".join(f'#include "{header.resolve()}"\n' for header in HEADERS)
    compiler = ["cc", "-xc", "-", *(f"-I{directory}" for directory in INCLUDE_DIRS)]
    text = subprocess.check_output([*compiler, "-E", "-dD"], input=source, text=True)
    names = re.findall(r"^#define (WEIR_(?!VERSION_)\w+) [^\"\n]*(?:\b\d|_MAX\b)", text, re.M)
    names += re.findall(r"\bWEIR_\w+", re.sub(r"(?m)^#.*", "", text))

    prints = "".join(f'printf("{name} %lld\\n", (long long){name});' for name in sorted(set(names)))
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, "constants")
        subprocess.run([*compiler, "-o", str(program)], check=True, text=True,
                       input=f"{source}#include <stdio.h>\nint main(void) {{ {prints} }}")
        return subprocess.check_output([program], text=True).splitlines()
