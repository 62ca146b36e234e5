"""Run a config from scan to report, and set each job's memory and time beside `voidwave plan`'s.

    python benchmarks/plan.py config/config.yaml

Results must not exist yet, or nothing runs.
"""

import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from timing import finish, hardware, target

from voidwave.config.load import load_settings
from voidwave.pipeline.call import Call
from voidwave.pipeline.preflight import prepare
from voidwave.solver.backends import open_backend
from voidwave.solver.calibration import measure_speed


def watched(*words):
    """Run a command; return each job's peak bytes, elapsed seconds and processor seconds."""
    jobs = {}
    with subprocess.Popen([sys.executable, "-m", "voidwave", *words]) as run:
        while run.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):
                for process in psutil.Process(run.pid).children(recursive=True):
                    command = process.cmdline()
                    if "--receipt" in command:
                        job = Call.parsed(command[command.index("voidwave") + 1 :])
                        status = Path(f"/proc/{process.pid}/status").read_text()
                        peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
                        age = time.time() - process.create_time()
                        now, key = (
                            (peak, age, sum(process.cpu_times()[:2])),
                            (job.stage.name, job.part),
                        )
                        jobs[key] = tuple(map(max, now, jobs.get(key, now)))  # a job may fork
            time.sleep(0.2)
    if run.returncode:
        sys.exit(run.returncode)
    return jobs


def main(config):
    (case,) = prepare(load_settings([Path(config)]), [])
    speed = measure_speed(open_backend(case.settings.solver.backend), physics=case.settings.physics)
    print(f"{hardware()}; calibrated at {speed}")
    started = time.monotonic()
    jobs, planned, peak = watched("run", config), 0, 0
    elapsed = time.monotonic() - started
    for (stage, part), (memory, seconds, processor) in jobs.items():
        need = case.estimate(stage, part, speed)
        planned, peak = planned + need.seconds, max(peak, need.memory)
        print(
            f"{stage:9}{part or '':4} {memory / 1e6:6.0f} MB (planned {need.memory / 1e6:6.0f}) "
            f"{seconds:6.0f} s (planned {need.seconds:6.0f}; processor time {processor:.0f})"
        )
    target("minutes in all", elapsed / 60, most=120)
    target(
        "error of the planned memory",
        abs(peak / max(job[0] for job in jobs.values()) - 1),
        most=0.2,
    )
    target(
        "factor between planned and elapsed time", max(planned / elapsed, elapsed / planned), most=2
    )
    finish()


if __name__ == "__main__":
    main(sys.argv[1])
