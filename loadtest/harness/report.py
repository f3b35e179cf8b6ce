"""Writes a run to files, and reads it back.

The JSON holds every sample and verdict, so publishing needs neither the build nor the peers.
"""

import datetime
import json
import os
import platform
import re
import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from . import charts, tables
from .bench import Bench, absent_peers, output_of, proc_bytes
from .model import Failure, GroupResult, Result, Verdict

RESULTS, LATEST = "results.json", "latest"
KEPT_REPORTS = 50
PACKAGES = {"libc6": "glibc", "libjemalloc2": "jemalloc",
            "libmimalloc2.0": "mimalloc", "libmimalloc3": "mimalloc",
            "libtcmalloc-minimal4": "tcmalloc", "libtcmalloc-minimal4t64": "tcmalloc",
            "libevent-dev": "libevent", "openssl": "OpenSSL", "nginx": "nginx", "h2o": "h2o",
            "haproxy": "HAProxy", "wrk": "wrk", "libnetty-java": "Netty"}
COMPILER = re.compile(r"(GCC|clang)(?:: \(.*\)| version) ([\d.]+)")


@dataclass
class Run:
    machine: str
    rough: bool
    """Cut short by --quick, or with only some rows of a group."""
    complete: bool
    """Has every default group."""
    groups: list[GroupResult]


def versions(bench: Bench) -> Iterator[str]:
    notes = output_of(["readelf", "-p", ".comment", bench.program("floor")])
    yield from sorted({f"{name.lower()} {version}" for name, version in COMPILER.findall(notes)})
    for package, name in PACKAGES.items():
        try:
            version = output_of(["dpkg-query", "-Wf", "${source:Upstream-Version}\n", package])
        except (Failure, OSError):
            continue
        if version.strip() and name not in absent_peers():
            yield f"{name} {version.split()[0].partition('+')[0].removesuffix('-stable')}"
    if "Netty" not in absent_peers():
        yield "Java " + output_of(["java", "--version"]).split()[1]
    if bench.openssl:
        crypto = (bench.openssl / "libcrypto.so.3").read_bytes()
        found = re.search(rb"OpenSSL (3\.\d+\.\d+)", crypto)
        yield f"the newer OpenSSL {found[1].decode() if found else 'of unknown version'}"


def describe_machine(bench: Bench) -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", cpuinfo, re.MULTILINE)
    cpus = f"{len(os.sched_getaffinity(0))} {'virtual ' if 'hypervisor' in cpuinfo else ''}CPUs"
    control = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    software = [f"Linux {platform.release().partition('-')[0]} with {control} congestion control",
                *versions(bench)]
    absent = " and ".join(absent_peers())
    return (f"Measured on {datetime.date.today()}: {model[1] if model else platform.machine()}, "
            f"{cpus}, {proc_bytes('/proc/meminfo', 'MemTotal') / (1 << 30):.0f} GiB, "
            f"{', '.join(software)}."
            + (f" Not installed, so left out: {absent}." if absent else ""))


def text(run: Run) -> str:
    return "\n".join([run.machine + "\n", *map(tables.group_text, run.groups)])


def write(run: Run, reports: Path) -> Path:
    """Puts the run's JSON, tables and charts in a new folder, and points LATEST at it.
    Only the last KEPT_REPORTS folders stay."""
    directory = reports / f"{datetime.datetime.now():%Y%m%d-%H%M%S}-{os.getpid()}"
    directory.mkdir(parents=True)
    (directory / RESULTS).write_text(json.dumps(asdict(run), indent=1) + "\n")
    (directory / "results.md").write_text(text(run))
    for group in run.groups:
        if chart := charts.chart(group):
            (directory / f"{group.name}.svg").write_text(chart)
    (reports / LATEST).unlink(missing_ok=True)
    (reports / LATEST).symlink_to(directory.name)
    for old in sorted(reports.glob(f"[0-9]*-[0-9]*-[0-9]*/{RESULTS}"))[:-KEPT_REPORTS]:
        shutil.rmtree(old.parent)
    return directory


def read(directory: Path) -> Run:
    path = directory / RESULTS
    try:
        run = json.loads(path.read_text())
        return Run(run["machine"], run["rough"], run["complete"], [
            GroupResult(group["name"], group["title"],
                        [Result(**result) for result in group["results"]],
                        [Verdict(**verdict) for verdict in group["verdicts"]])
            for group in run["groups"]])
    except (KeyError, TypeError, ValueError) as error:
        raise Failure(f"{path} isn't a run's results") from error
