"""Builds the C samples in the Markdown files named, and runs those that have a main().

CONTRIBUTING.md gives the convention. pkg-config must be able to find weir and its plugins.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

SAMPLE = re.compile(r"(?:<!--(?P<note>(?:(?!-->).)*)-->\s*)?"
                    r"^(?P<indent> *)```c\n(?P<code>.*?)^ *```", re.MULTILINE | re.DOTALL)
MODULES = "weir-libevent weir-openssl weir libevent openssl"
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-Wno-unused", "-Wno-unused-parameter"]
SYSTEM_HEADERS = """errno.h fcntl.h inttypes.h netinet/in.h pthread.h signal.h stdio.h stdlib.h
    string.h sys/mman.h sys/socket.h sys/uio.h unistd.h event2/buffer.h event2/bufferevent.h
    event2/event.h event2/http.h event2/listener.h openssl/ssl.h""".split()


@dataclass
class Sample:
    page: str
    line: int
    code: str
    note: str

    def has(self, pattern: str) -> bool:
        return re.search(pattern, self.code, re.MULTILINE) is not None


def samples(page: str) -> Iterator[Sample]:
    text = Path(page).read_text()
    for match in SAMPLE.finditer(text):
        code = re.sub(f"(?m)^{match['indent']}", "", match["code"])
        line = text.count("\n", 0, match.start("code")) + 1
        yield Sample(page, line, code, (match["note"] or "").strip())


def translations(sample: Sample) -> list[str]:
    """Returns the C files that the sample might stand for. One of them must build."""
    code = f'#line {sample.line} "{sample.page}"\n{sample.code}'
    given = sample.note.removeprefix("given:") if sample.note.startswith("given:") else ""
    if sample.has(r"^#include") and not given:
        return [code]

    plugins = sorted(Path("plugins").glob("*/include/weir/*.h"))
    headers = [*SYSTEM_HEADERS, "weir.h", *(f"weir/{header.name}" for header in plugins)]
    prelude = "#define _GNU_SOURCE\n" + "".join(f"#include <{name}>\n" for name in headers)
    prelude += f"weir_pool *pool;\n{given}\n"
    if sample.has(r"^\{"):
        return [prelude + code]
    return [f"{prelude}{result} sample(void) {{\n{code}\n;__builtin_unreachable(); }}"
            for result in ("int", "void", "void *")]


def pkg_config(what: str) -> list[str]:
    return subprocess.check_output(["pkg-config", what, MODULES], text=True).split()


def build(sample: Sample, flags: list[str]) -> str:
    """Returns the compiler's complaint, or nothing."""
    complaints = []
    for source in translations(sample):
        result = subprocess.run(["cc", "-xc", "-", *WARNINGS, *flags], input=source, text=True,
                                capture_output=True)
        if result.returncode == 0:
            return ""
        complaints.append(result.stderr)
    return min(complaints, key=len)


def run(program: Path, serves: bool) -> str:
    """Returns what went wrong, or nothing."""
    libraries = [flag.removeprefix("-L") for flag in pkg_config("--libs-only-L")]
    try:
        result = subprocess.run([program], cwd=program.parent, stdin=subprocess.DEVNULL,
                                env=os.environ | {"LD_LIBRARY_PATH": ":".join(libraries)},
                                capture_output=True, text=True, timeout=1 if serves else 10)
    except subprocess.TimeoutExpired:
        return "" if serves else "it did not end"
    if serves or result.returncode != 0:
        return f"it ended with status {result.returncode}\n{result.stdout}{result.stderr}"
    return ""


def fault_in(sample: Sample) -> str:
    if not sample.has(r"^int main\("):
        return build(sample, ["-fsyntax-only", *pkg_config("--cflags")])
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, "sample")
        flags = ["-o", str(program), *pkg_config("--cflags"), *pkg_config("--libs")]
        return build(sample, flags) or run(program, serves=sample.note == "serves")


def main() -> int:
    faults = []
    for page in sys.argv[1:]:
        for sample in samples(page):
            faults.append(fault_in(sample))
            print(f"{page}:{sample.line}: {faults[-1] or 'ok'}")
    if not faults:
        print("no sample was found")
    return 0 if faults and not any(faults) else 1


if __name__ == "__main__":
    sys.exit(main())
