"""What the benchmarks share."""

import json
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import psutil

FAILED = []
PUBLISHED = Path(__file__).resolve().parents[1] / "docs/benchmarks.md"


def hardware():
    from voidwave.machine.hardware import usable_cores  # release 0.1 runs this file without it

    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{name[1] if name else platform.processor()}, {usable_cores()} cores"


def peak_bytes():
    """Of this process. Unlike getrusage, Linux's VmHWM leaves out the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def resident_bytes():
    return psutil.Process().memory_info().rss


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def quickest(seconds_of):
    """Of three tries: a shared machine's speed drifts, and whatever disturbs it only slows."""
    return min(seconds_of() for _ in range(3))


def in_own_process(module, call, launcher=(), python=None, **options):
    """Return the JSON result of a call in a fresh interpreter, with a peak memory of its own."""
    code = f"import json, {module}; print(json.dumps({module}.{call}))"
    done = subprocess.run(
        [*launcher, python or sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        check=True,
        **options,
    )
    # Every rank prints its result, and their lines may run together.
    output = done.stdout.decode()
    return json.JSONDecoder().raw_decode(output, re.search(r"^\{", output, re.M).start())[0]


def target(label, value, *, least=None, most=None):
    """Print a figure beside its target, and remember a miss."""
    met = value >= least if least is not None else value <= most
    bound = f"at least {least:g}" if least is not None else f"at most {most:g}"
    print(f"{label}: {value:.3g} ({bound}: {'met' if met else 'MISSED'})", flush=True)
    if not met:
        FAILED.append(label)


def published(label):
    """Return the ratio in the row of that name, in the tables of docs/benchmarks.md."""
    row = re.search(rf"^\| {re.escape(label)} \|.*?([\d.]+)×", PUBLISHED.read_text(), re.M)
    return float(row[1])


def ratio(label, value):
    """Print a ratio, and remember it if it is a tenth below the published one."""
    target(label, value, least=0.9 * published(label))


def run_studies(*studies):
    """Run those that the command line names, or else all, in a folder that is then removed."""
    print(hardware())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for study in studies:
            if study.__name__ in sys.argv or len(sys.argv) == 1:
                study()
    finish()


def finish():
    sys.exit(f"missed: {'; '.join(FAILED)}" if FAILED else 0)
