"""Builds the C samples in the Markdown files named, and runs their console blocks.

CONTRIBUTING.md gives the convention. pkg-config must be able to find weir and its plugins.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

BLOCK = re.compile(r"(?:<!--(?P<note>(?:(?!-->).)*)-->\s*)?^(?P<indent> *)```(?P<kind>c|console)\n"
                   r"(?P<code>.*?)^ *```", re.MULTILINE | re.DOTALL)
MODULES = "weir-libevent weir-openssl weir libevent openssl"
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-Wno-unused", "-Wno-unused-parameter"]
SYSTEM_HEADERS = """errno.h fcntl.h inttypes.h netinet/in.h pthread.h signal.h stdio.h stdlib.h
    string.h sys/mman.h sys/socket.h sys/uio.h unistd.h event2/buffer.h event2/bufferevent.h
    event2/event.h event2/http.h event2/listener.h openssl/ssl.h""".split()
PATIENCE_S = 30
# A reader types the next command only once a server is up.
SHELL_PRELUDE = f"""set -e -o pipefail
cc() {{ command cc {" ".join(WARNINGS)} "$@"; }}
await_listener() {{ until [[ $(ss -Hltnp) == *"pid=$1,"* ]]; do kill -0 "$1"; sleep 0.05; done; }}
"""


@dataclass
class Block:
    page: str
    line: int
    kind: str
    code: str
    note: str

    def has(self, pattern: str) -> bool:
        return re.search(pattern, self.code, re.MULTILINE) is not None

    def noted(self, key: str) -> str:
        return self.note.removeprefix(key).strip() if self.note.startswith(key) else ""

    def source(self) -> str:
        return f'#line {self.line} "{self.page}"\n{self.code}'


def blocks(page: str) -> Iterator[Block]:
    text = Path(page).read_text()
    for match in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{match['indent']}", "", match["code"])
        line = text.count("\n", 0, match.start("code")) + 1
        yield Block(page, line, match["kind"], code, (match["note"] or "").strip())


def translations(sample: Block) -> list[str]:
    """Returns the C files that the sample might stand for. One of them must build."""
    given = sample.noted("given:")
    if sample.has(r"^#include") and not given:
        return [sample.source()]

    plugins = sorted(Path("plugins").glob("*/include/weir/*.h"))
    headers = [*SYSTEM_HEADERS, "weir.h", *(f"weir/{header.name}" for header in plugins)]
    prelude = "#define _GNU_SOURCE\n" + "".join(f"#include <{name}>\n" for name in headers)
    prelude += f"weir_pool *pool;\n{given}\n"
    if sample.has(r"^\{"):
        return [prelude + sample.source()]
    return [f"{prelude}{result} sample(void) {{\n{sample.source()}\n;__builtin_unreachable(); }}"
            for result in ("int", "void", "void *")]


def pkg_config(what: str) -> list[str]:
    return subprocess.check_output(["pkg-config", what, MODULES], text=True).split()


def build(sample: Block, flags: list[str]) -> str:
    """Returns the compiler's complaint, or nothing."""
    complaints = []
    for source in translations(sample):
        result = subprocess.run(["cc", "-xc", "-", *WARNINGS, *flags], input=source, text=True,
                                capture_output=True)
        if result.returncode == 0:
            return ""
        complaints.append(result.stderr)
    return min(complaints, key=len)


def run(script: str, folder: Path, expected: str | None = None) -> str:
    """Returns what went wrong, or nothing. All that the script starts must end."""
    libraries = [flag.removeprefix("-L") for flag in pkg_config("--libs-only-L")]
    with subprocess.Popen(["bash", "-c", SHELL_PRELUDE + script], cwd=folder, text=True,
                          env=os.environ | {"LD_LIBRARY_PATH": ":".join(libraries)},
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          start_new_session=True) as shell:
        try:
            output, errors = shell.communicate(timeout=PATIENCE_S)
        except subprocess.TimeoutExpired:
            return "it did not end, or left a server running"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    if shell.returncode != 0:
        return f"it ended with status {shell.returncode}\n{output}{errors}"
    return "" if expected in (None, output) else f"it printed\n{output}{errors}"


def fault_in_session(session: Block, folder: Path) -> str:
    script, expected = "", ""
    for line in session.code.splitlines(keepends=True):
        if line.startswith("$ "):
            script += line[2:] + ("await_listener $!\n" if line.endswith("&\n") else "")
        else:
            expected += line
    return run(script, folder, expected)


def fault_in_sample(sample: Block, folder: Path) -> str:
    if not sample.has(r"^int main\("):
        return build(sample, ["-fsyntax-only", *pkg_config("--cflags")])
    flags = ["-o", str(folder / "sample"), *pkg_config("--cflags"), *pkg_config("--libs")]
    return build(sample, flags) or run("./sample", folder)


def outcomes(page: str, folder: Path) -> Iterator[tuple[Block, str]]:
    """Goes through a page as its reader would, and yields each block with its fault, if any."""
    files: dict[str, dict[str, Block]] = {}
    untried: list[Block] = []
    for block in blocks(page):
        if block.kind == "console":
            yield block, fault_in_session(block, folder)
            untried = [part for part in untried if part.noted("file:").split()[0] not in block.code]
        elif block.noted("file:"):
            name, _, part = block.noted("file:").partition(" ")
            files.setdefault(name, {})[part] = block
            (folder / name).write_text("".join(each.source() for each in files[name].values()))
            untried.append(block)
        else:
            yield block, fault_in_sample(block, folder)
    for block in untried:
        yield block, "no console block below it builds this file"


def main() -> int:
    faults = []
    for page in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            for block, fault in outcomes(page, Path(folder)):
                faults.append(fault)
                print(f"{page}:{block.line}: {fault or 'ok'}", flush=True)
    if not faults:
        print("no sample was found")
    return 0 if faults and not any(faults) else 1


if __name__ == "__main__":
    sys.exit(main())
