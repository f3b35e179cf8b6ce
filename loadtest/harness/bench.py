"""Finds the built programs and the peers, and runs a program that prints a sample."""

import ctypes.util
import json
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .model import Failure, Sample

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30

Environment = Mapping[str, str]

# Settings in the caller's shell that would change a contender.
TUNING = ("WEIR_", "LD_PRELOAD", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "GLIBC_TUNABLES", "EVENT_",
          "JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")
NEWER_OPENSSL = "weir, newer OpenSSL"
NETTY_JARS = [Path(f"/usr/share/java/netty-{part}.jar") for part in ("buffer", "common")]


@dataclass(frozen=True)
class Bench:
    """What the rows of one run share."""
    build: Path
    scratch: Path
    """Readable by all, since a peer may give up root. Removed after the run."""
    pace: float = 1
    """Scales every timed span."""
    openssl: Path | None = None
    """A folder with another OpenSSL 3's libraries, for weir to run on as well."""

    def built(self, path: str) -> str:
        if not (self.build / path).exists():
            raise Failure(f"{self.build / path} isn't built")
        return str(self.build / path)

    def program(self, name: str) -> str:
        return self.built(f"loadtest/{name}")

    def span_ms(self, milliseconds: int) -> str:
        return str(round(milliseconds * self.pace))


def find_program(name: str) -> str | None:
    return shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")


def installed(name: str) -> str:
    if not (path := find_program(name)):
        raise Failure(f"{name} isn't installed")
    return path


def absent_peers() -> list[str]:
    """Of the peers that a run can do without, those that this machine lacks."""
    found = {"h2o": find_program("h2o"),
             "Netty": find_program("javac") and all(jar.exists() for jar in NETTY_JARS)}
    return [name for name in found if not found[name]]


@cache
def library(name: str) -> str:
    soname = ctypes.util.find_library(name)
    if not soname:
        raise Failure(f"lib{name} isn't installed")
    return soname


def environment(extra: Environment | None = None) -> dict[str, str]:
    plain = {key: value for key, value in os.environ.items() if not key.startswith(TUNING)}
    return {**plain, **(extra or {})}


def output_of(command: Sequence[str], extra: Environment | None = None, seconds: float = 90) -> str:
    """Returns what `command` prints. Fails unless it exits with 0 in time."""
    name = Path(command[0]).name
    try:
        done = subprocess.run(command, env=environment(extra), stdin=subprocess.DEVNULL,
                              capture_output=True, text=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired as error:
        raise Failure(f"{name} took over {seconds:g} s") from error
    if done.returncode:
        raise Failure(done.stderr.strip() or f"{name} ended with status {done.returncode}")
    return done.stdout


def last_object(output: str) -> dict[str, Any]:
    """Reads the JSON object on the last line of `output`."""
    try:
        return dict(json.loads(output.splitlines()[-1]))
    except (IndexError, TypeError, ValueError) as error:
        raise Failure(f"no figures in {output[-200:]!r}") from error


def sample_from(output: str) -> Sample:
    return {key: float(value) for key, value in last_object(output).items()
            if isinstance(value, (int, float))}


def proc_bytes(path: str, name: str) -> int:
    """Reads a field such as "Rss:  12 kB" from a file in /proc."""
    for line in Path(path).read_text().splitlines():
        if line.startswith(name + ":"):
            return int(line.split()[1]) * 1024
    raise Failure(f"{path} has no {name}")


def size_name(size: int) -> str:
    for unit, shift in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size >= 1 << shift:
            return f"{size >> shift} {unit}"
    return f"{size} B"


def size_slug(size: int) -> str:
    """As in a row's name: 64, 16k, 1m."""
    return size_name(size).replace(" ", "").removesuffix("B").removesuffix("i").lower()
