"""Runs Netty's pooled allocator as a peer, with the fastest settings that were found for it."""

from collections.abc import Sequence
from pathlib import Path

from ..harness.bench import MIB, NETTY_JARS, Bench, absent_peers, installed, output_of, sample_from
from ..harness.model import Sample

SOURCE = Path(__file__).parents[1] / "programs/NettyBench.java"
ROUNDS = 3
"""Each sample starts a JVM and warms it up, which takes about a second."""
MOST_AMOUNTS = {"pair": MIB, "retain": MIB, "batch": MIB, "handoff": 0,
                "replace": 20000, "use": 20000}
"""The works that SOURCE has, each with the largest size or count that it is run with."""

JVM_FLAGS = (
    "-Xbatch",  # Code waits for its compilation, so that none is pending when the timing begins.
    "-XX:+UseSerialGC", "-Xmn8m",  # The cheapest write barrier, and new objects that stay in cache.
    "-XX:MaxDirectMemorySize=2g",
    "--add-opens=java.base/java.nio=ALL-UNNAMED",  # For chunks straight from Unsafe.
)
PROPERTIES = {
    "tryReflectionSetAccessible": "true",  # Also for those chunks.
    "leakDetection.level": "disabled",
    "buffer.checkAccessible": "false",
    "buffer.checkBounds": "false",
    # By default a thread caches nothing over 32 KiB, and trims its cache every 8,192 buffers.
    "allocator.maxCachedBufferCapacity": MIB,
    "allocator.cacheTrimInterval": 2**31 - 1,
    "allocator.smallCacheSize": 512,
    "allocator.normalCacheSize": 512,
    "recycler.maxCapacityPerThread": 0,  # A new ByteBuf object is cheaper than a recycled one.
}


def takes_on(work: str, amount: int) -> bool:
    return work in MOST_AMOUNTS and amount <= MOST_AMOUNTS[work] and "Netty" not in absent_peers()


def run(bench: Bench, arguments: Sequence[str]) -> Sample:
    classes = bench.scratch / "classes"
    class_path = ":".join(map(str, [classes, *NETTY_JARS]))
    if not (classes / f"{SOURCE.stem}.class").exists():
        output_of([installed("javac"), "-cp", class_path, "-d", str(classes), str(SOURCE)])
    return sample_from(output_of([
        installed("java"), "-cp", class_path, *JVM_FLAGS,
        *(f"-Dio.netty.{key}={value}" for key, value in PROPERTIES.items()),
        SOURCE.stem, *arguments]))
