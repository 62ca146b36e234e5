"""A job that is forked from the server behaves as one that was started afresh."""

import json
import os
import signal
import subprocess
import time
from contextlib import chdir
from pathlib import Path

import psutil
import pytest
from runs import COMMAND, tiny_run

from voidwave.machine import forkserver
from voidwave.pipeline.case import Case

METHOD = """
import json, os, pathlib, time
import numpy as np

def method(case):
    seen = {"pid": os.getpid(), "random": np.random.rand(), "word": os.environ["WORD"]}
    print("from the method", flush=True)
    pathlib.Path("seen.part").write_text(json.dumps(seen))
    os.replace("seen.part", "seen.json")
    time.sleep(100)
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("served")), pytest.MonkeyPatch.context() as patch:
        Path("mine.py").write_text(METHOD)
        case = Case(tiny_run({"inversion.method": "mine.py:method"}))
        patch.setenv(forkserver.ADDRESS_VARIABLE, "")
        forkserver.start()
        address = os.environ[forkserver.ADDRESS_VARIABLE]
    yield folder, case, address
    server = forkserver._started.pop()
    server.stdin.close()  # as when its run has gone
    assert server.wait(60) == 0


def started(served, word, address=None):
    """Return a job's command once the job is in the user's method, and what that has seen."""
    folder, case, usual = served
    (seen := folder / "seen.json").unlink(missing_ok=True)
    command = subprocess.Popen(
        [*COMMAND, *case.call("invert", "1/1").words()],
        cwd=folder,
        env=os.environ | {"WORD": word, forkserver.ADDRESS_VARIABLE: address or usual},
        stdout=subprocess.PIPE,
        text=True,
    )
    while not seen.exists():
        assert command.poll() is None
        time.sleep(0.02)
    return command, json.loads(seen.read_text())


def test_jobs_get_their_own_surroundings_and_end_with_their_commands(served):
    stopped, first = started(served, "first")
    assert forkserver.COMMAND in psutil.Process(first["pid"]).cmdline()
    stopped.terminate()
    assert "from the method" in stopped.communicate()[0]
    assert stopped.returncode == 75

    out_of_memory, second = started(served, "second")
    os.kill(second["pid"], signal.SIGKILL)
    out_of_memory.communicate()
    assert out_of_memory.returncode == -signal.SIGKILL

    killed, third = started(served, "third")
    killed.kill()
    assert "stopped" in killed.communicate(timeout=60)[0]  # the job had the other end
    assert [each["word"] for each in (first, second, third)] == ["first", "second", "third"]
    assert len({each["random"] for each in (first, second, third)}) == 3


def test_a_command_whose_server_has_gone_does_the_job_itself(served):
    command, seen = started(served, "alone", address="voidwave-gone")
    command.terminate()
    command.communicate()
    assert seen["pid"] == command.pid
