"""Checks that each name in Doxygen's XML has a contract. Its own warnings miss enumerators."""

import sys
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree


def faults(file: Path) -> Iterator[str]:
    for element in ElementTree.parse(file).iter():
        is_struct_or_header = element.tag == "compounddef" and element.get("language") == "C++"
        if is_struct_or_header or element.tag in ("memberdef", "enumvalue"):
            if element.find("briefdescription/para") is None:
                name = element.findtext("name") or element.findtext("compoundname")
                yield f"{name} has no contract"


if __name__ == "__main__":
    sys.exit("\n".join(fault for file in Path(sys.argv[1]).glob("*.xml")
                       for fault in faults(file)) or 0)
