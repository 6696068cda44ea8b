"""Clocks and memory gauges."""

import os
import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping
from statistics import median

from measure.report import ROOT

Job = Callable[[], object]


def seconds(job: Job) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def medians(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Warm median times. The jobs take turns, so that all meet the same conditions."""
    times = [[seconds(job) for job in jobs.values()] for _ in range(1 + rounds)][1:]
    return dict(zip(jobs, map(median, zip(*times, strict=True)), strict=True))


def peak_megabytes(job: Job) -> float:
    """The most that Python and NumPy hold at once during a call, beyond what they held before."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_new_process(code: str, **environment: str) -> str:
    """What some code prints in a Python of its own, with bytecode kept as when installed."""
    command = [sys.executable, "-c", code]
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True)


def process_megabytes(code: str) -> float:
    """The most memory that a new Python process holds while it runs some code, on Linux."""
    status = in_new_process(f"{code}\nprint(open('/proc/self/status').read())")
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
