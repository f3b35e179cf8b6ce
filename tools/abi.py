"""Compares a build with the recorded interface: abi.py BUILD RECORDS [--check].

A break always fails. An addition is recorded; with --check it fails instead, since only what is
recorded is protected.
"""

import copy
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from abi_description import constants, describe
from exports import LIBRARIES, declared


def as_text(corpus: Element) -> str:
    return ElementTree.tostring(corpus, encoding="unicode") + "\n"


def abidiff(old: Element, new: Element) -> str:
    """Returns what `new` has changed or removed, or nothing."""
    with tempfile.TemporaryDirectory() as directory:
        paths = [Path(directory, "old"), Path(directory, "new")]
        for path, corpus in zip(paths, (old, new)):
            path.write_text(as_text(corpus))
        result = subprocess.run(["abidiff", "--no-default-suppression", "--no-added-syms",
                                 *map(str, paths)], capture_output=True, text=True)
    return f"abidiff reports:\n{result.stdout}{result.stderr}" if result.returncode else ""


def structs(corpus: Element) -> dict[str, Element]:
    return {node.attrib["name"]: node for node in corpus.iter("class-decl") if len(node)}


def fields(struct: Element) -> list[str]:
    return [field.attrib["name"] for field in struct.iter("var-decl")]


def without_growth(new: Element, old: Element) -> Element:
    """Cuts each struct that begins with its size back to its old length.

    abigail's own suppression for members added at the end also hides changes to the others.
    """
    new = copy.deepcopy(new)
    before = structs(old)
    for name, struct in structs(new).items():
        if name in before and fields(before[name])[0] == "size":
            old_bits = int(before[name].attrib["size-in-bits"])
            for member in struct.findall("data-member"):
                if int(member.attrib["layout-offset-in-bits"]) >= old_bits:
                    struct.remove(member)
            struct.set("size-in-bits", str(min(old_bits, int(struct.attrib["size-in-bits"]))))
    return new


def lost_fields(old: Element, new: Element) -> list[str]:
    """abidiff calls a renamed field harmless, but a program that names it no longer builds."""
    after = {name: fields(struct) for name, struct in structs(new).items()}
    return [f"{name}.{field} is gone" for name, struct in structs(old).items()
            for field in fields(struct)
            if not field.startswith("reserved") and field not in after.get(name, [])]


def main() -> int:
    build, records = Path(sys.argv[1]), Path(sys.argv[2])
    breaks: list[str] = []
    updates: dict[Path, str] = {}

    for name, directory in LIBRARIES.items():
        if not declared(Path(directory)):
            continue
        record = records / f"{name}.abi"
        new = describe(build / directory / f"{name}.so")
        old = ElementTree.parse(record).getroot() if record.exists() else None
        if old is not None:
            faults = [abidiff(old, without_growth(new, old)), *lost_fields(old, new)]
            breaks += [f"{name}: {fault}" for fault in faults if fault]
        if old is None or abidiff(new, old) or lost_fields(new, old):
            updates[record] = as_text(new)

    record = records / "constants.txt"
    recorded, current = record.read_text().splitlines() if record.exists() else [], constants()
    breaks += [f"changed or gone: {line}" for line in recorded if line not in current]
    if recorded != current:
        updates[record] = "\n".join(current) + "\n"

    if breaks:
        print(*breaks, "This breaks programs written against the last release.", sep="\n")
        return 1
    if updates and "--check" in sys.argv:
        print("The interface has grown. Run ./run abi, and commit:", *updates)
        return 1
    records.mkdir(exist_ok=True)
    for record, text in updates.items():
        record.write_text(text)
        print("updated", record)
    return 0


if __name__ == "__main__":
    sys.exit(main())
