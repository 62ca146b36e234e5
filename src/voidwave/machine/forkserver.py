"""A process that has loaded the libraries, and forks a copy of itself for each job of a local run.

Loading takes longer than most jobs of a small run do. A rule's command stays what it is: it hands
its words, surroundings and open files over, passes signals on, and ends as the copy does. Where
there is no server to take them, it does the job itself.
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from voidwave.optimize.loop import STOP_SIGNALS

ADDRESS_VARIABLE = "VOIDWAVE_FORKS"
COMMAND = "--serve-forks"
STREAMS = (0, 1, 2)

_started: list[subprocess.Popen[bytes]] = []


def start() -> None:
    """Start a server for the jobs that descend from this process. It ends when this one does."""
    os.environ.pop(ADDRESS_VARIABLE, None)
    if sys.platform != "linux":  # elsewhere, system libraries may not survive a fork
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = f"voidwave-{os.urandom(16).hex()}"
        listener.bind(f"\0{address}")  # no file, so a killed run leaves none behind
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "voidwave", COMMAND, str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )
        _started.append(server)
        os.environ[ADDRESS_VARIABLE] = address


def _is_ours(line: socket.socket) -> bool:
    """Any user may connect to such an address, so each end asks who the other is."""
    process_user_group = line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int.from_bytes(process_user_group[4:8], sys.byteorder) == os.geteuid()


def hand_over() -> None:
    """Let the server do this process's job, and exit as that does. Return if there is none."""
    address = os.environ.pop(ADDRESS_VARIABLE, "")  # MPI ranks and users' programs start afresh
    if not address:
        return
    with socket.socket(socket.AF_UNIX) as line, line.makefile() as answers:
        try:
            line.connect(f"\0{address}")
            if not _is_ours(line):
                return
            socket.send_fds(line, [b"\n"], STREAMS)
            line.sendall(json.dumps([sys.argv, str(Path.cwd()), dict(os.environ)]).encode() + b"\n")
            if not answers.readline():
                return
        except OSError:
            return

        def pass_on(number: int, _: object) -> None:
            with suppress(OSError):
                line.sendall(bytes([number]))

        for number in STOP_SIGNALS:
            signal.signal(number, pass_on)
        code = -signal.SIGKILL.value
        with suppress(OSError, ValueError):
            code = int(answers.readline())
    if code < 0:
        with suppress(OSError):
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


def serve(descriptor: int, modules: Iterable[str]) -> None:
    """Load modules while no job waits. This returns only in a copy, which is then that job."""
    listener, to_load = socket.socket(fileno=descriptor), list(modules)
    for number in (*STOP_SIGNALS, signal.SIGHUP, signal.SIGCHLD):  # it stays until its run has gone
        signal.signal(number, signal.SIG_IGN)
    while True:
        ready, _, _ = select.select([listener, sys.stdin], [], [], 0 if to_load else None)
        if sys.stdin in ready:
            os._exit(0)
        if not ready:
            import_module(to_load.pop(0))
            continue
        line, _ = listener.accept()
        gc.freeze()  # or each copy would search, and so copy, what the libraries hold
        if _is_ours(line) and not os.fork():
            listener.close()
            return _become_job(line)
        line.close()


def _become_job(line: socket.socket) -> None:
    _, streams, _, _ = socket.recv_fds(line, 1, len(STREAMS))
    with line.makefile() as request:
        sys.argv, folder, environment = json.loads(request.readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if job := os.fork():
        _watch(line, job)
    line.close()
    for number in (*STOP_SIGNALS, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    for own, given in zip(STREAMS, streams, strict=True):
        os.dup2(given, own)
        os.close(given)
    if "numpy.random" in sys.modules:  # a user's method may draw from it unseeded
        sys.modules["numpy.random"].seed()


def _watch(line: socket.socket, job: int) -> NoReturn:
    """Pass signals to a job, stop it if its command has died, and tell how it ended."""

    def pass_on() -> None:
        with suppress(OSError):
            while number := line.recv(1):
                os.kill(job, number[0])
        with suppress(OSError):
            os.kill(job, signal.SIGTERM)

    with suppress(OSError):
        line.sendall(b"taken\n")
    threading.Thread(target=pass_on, daemon=True).start()
    code = os.waitstatus_to_exitcode(os.waitpid(job, 0)[1])
    with suppress(OSError):
        line.sendall(b"%d\n" % code)
    os._exit(0)
