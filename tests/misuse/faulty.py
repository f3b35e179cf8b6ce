"""Runs the programs of faulty.c, and finds their lines. meson names the builds."""

import os
import resource
import subprocess
from pathlib import Path

SOURCE = Path(__file__).with_suffix(".c").read_text().splitlines()


def built(name="FAULTY"):
    return os.path.abspath(os.environ[name])


def run(command, options, **more):
    """Runs with these WEIR_OPTIONS, no sanitizer's options, and no core dump."""
    env = {key: value for key, value in os.environ.items() if not key.endswith("SAN_OPTIONS")}
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    return subprocess.run(command, env={**env, "WEIR_OPTIONS": options}, capture_output=True,
                          text=True, timeout=120, **more)


def line(comment):
    """Returns a pattern for the place of the line that ends in this comment."""
    [number] = [n for n, text in enumerate(SOURCE, 1) if text.endswith(f"/* {comment} */")]
    return rf"faulty\.c:{number}\b"
