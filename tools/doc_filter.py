"""Doxygen's input filter, which lets headers stay plain text and pages stay GitHub's Markdown.

It keeps every line's number, so that a warning points to the right place.
"""

import os
import re
import sys
from functools import cache
from pathlib import Path

from doc_links import FENCED, anchor

COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
NAME = r"\b(?:weir|WEIR)_\w+"
REFERENCE = Path("docs/reference")


@cache
def public_names() -> set[str]:
    headers = [*Path("lib/include/weir").glob("*.h"), *Path("plugins").glob("*/include/weir/*.h")]
    code = COMMENT.sub("", "".join(header.read_text() for header in headers))
    return set(re.findall(NAME, re.sub(r"(?m)^#if.*", "", code)))


def link_names(text: str, pattern: str) -> str:
    """Makes a link of each match whose first group is a public name."""
    def link(match: re.Match[str]) -> str:
        return f"#{match[1]}" if match[1] in public_names() else match[0]

    return re.sub(pattern, link, text)


def label(page: Path, fragment: str = "") -> str:
    """Doxygen has one namespace for all pages and their headings."""
    if fragment:
        return f"{page.stem}-{fragment}"
    return "index" if page.stem == "index" else f"topic-{page.stem}"


def filter_header(text: str) -> str:
    def comment(match: re.Match[str]) -> str:
        text = re.sub(r"<(weir[\w/]*\.h)>", r"\1", match[0])
        text = re.sub(rf"{REFERENCE}/([\w-]+)\.md", r'@ref topic-\1 "\g<0>"', text)
        return link_names(text, f"({NAME})(?![(>])")

    # The opening comment describes the file. Without that, Doxygen would skip its declarations.
    return COMMENT.sub(comment, "/**" + text[2:].replace("*/", "@file */", 1))


def filter_prose(page: Path, text: str) -> str:
    def heading(match: re.Match[str]) -> str:
        level, title = len(match[1]), match[2].replace("`", "")
        if level > 1:
            return f"@{'sub' * (level - 2)}section {label(page, anchor(title))} {title}"
        return f"@mainpage {title}" if page.stem == "index" else f"# {title} {{#{label(page)}}}"

    def link(match: re.Match[str]) -> str:
        words = match[1].replace("`", "")
        file, _, fragment = match[2].partition("#")
        target = Path(os.path.normpath(page.parent / file)) if file else page
        if target.parent == REFERENCE:
            return f"[{words}](@ref {label(target, fragment)})"
        if "include" in target.parts and "private" not in target.parts:
            return f"[{words}](@ref {str(target).partition('include/')[2]})"
        return f"{words} (`{target}` in the source tree)"

    text = re.sub(r"(?m)^(#+) +(.*)$", heading, text)
    text = re.sub(r"\[([^]]+)\]\(([^):\s]+)\)", link, text)
    return link_names(text, f"`({NAME})`")


def filter_page(page: Path, text: str) -> str:
    parts = [filter_prose(page, part) for part in FENCED.split(text)]
    return "".join(part + code for part, code in zip(parts, [*FENCED.findall(text), ""]))


if __name__ == "__main__":
    path = Path(os.path.relpath(sys.argv[1]))
    source = path.read_text()
    sys.stdout.write(filter_page(path, source) if path.suffix == ".md" else filter_header(source))
