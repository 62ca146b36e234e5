"""The optimisation loop, which can be stopped at any moment and carried on bit for bit."""

import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@dataclass
class Progress:
    """All that an optimisation needs to carry on."""

    arrays: dict[str, Any]
    costs: list[float] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    """Spent in all, after each update."""
    seconds: float = 0.0
    small: dict[str, Any] = field(default_factory=dict)
    """Small arrays, which every process holds whole."""
    levelled_at: float = math.inf
    """The work spent when the cost was seen to have stopped falling."""
    frames: dict[int, Any] = field(default_factory=dict)
    """Of a film, by the updates that were made before each."""

    @property
    def updates(self) -> int:
        return len(self.costs)

    @property
    def spent(self) -> float:
        return self.work[-1] if self.work else 0.0


Show = Callable[[Progress], None]
"""It is called after each update, before the state is kept."""


@dataclass(frozen=True)
class Trial:
    cost: float
    gradient: Any
    work: float
    evidence: Any = None
    """Whatever else the update needs."""


class Scheme(ABC):
    """What to do in each update."""

    @abstractmethod
    def start(self) -> Progress: ...

    @abstractmethod
    def evaluate(self, progress: Progress) -> Trial:
        """The long part. It may be interrupted, so it leaves `progress` as it is."""

    @abstractmethod
    def update(self, progress: Progress, trial: Trial) -> None:
        """Change the arrays."""

    @abstractmethod
    def finished(self, progress: Progress) -> bool: ...

    @abstractmethod
    def budget_tag(self, progress: Progress) -> str:
        """Return what sets this state apart from that of a run with another budget, if anything."""

    def forks_at(self, progress: Progress) -> bool:
        """Whether this is the last state that a larger budget would also pass through."""
        return False


class Keeper(Protocol):
    def __call__(self, progress: Progress, *, fork: bool) -> None: ...


class Stopped(BaseException):
    """A signal or the deadline ended the loop; its state has been kept."""


@dataclass(frozen=True)
class Clock:
    """When to keep the state, and when to stop."""

    keep_every: float
    deadline: float = float("inf")
    """On the scale of time.monotonic."""
    agree: Callable[[float], list[float]] | None = None
    """Gathers a value from all processes that run the loop together; they stop between updates."""


def take_step(scheme: Scheme, progress: Progress, trial: Trial) -> None:
    scheme.update(progress, trial)
    progress.work.append(progress.spent + trial.work)
    progress.costs.append(trial.cost)


def run_to_end(scheme: Scheme, progress: Progress, *shows: Show) -> None:
    """Update `progress` until the scheme has finished. Nothing is kept, and no signal is caught."""
    while not scheme.finished(progress):
        started = time.monotonic()
        take_step(scheme, progress, scheme.evaluate(progress))
        progress.seconds += time.monotonic() - started
        for show in shows:
            show(progress)


def optimise(scheme: Scheme, progress: Progress, keep: Keeper, clock: Clock, *shows: Show) -> None:
    """Update `progress` until the scheme has finished."""
    kept, kept_at = progress.updates, time.monotonic()
    agree = clock.agree or (lambda value: [value])
    with _Signals() as signals:
        while not scheme.finished(progress):
            started = time.monotonic()
            try:
                with signals.interrupting(clock.agree is None):
                    trial = scheme.evaluate(progress)
            except (Stopped, ArithmeticError):
                if progress.updates > kept:
                    keep(progress, fork=False)
                raise
            take_step(scheme, progress, trial)
            del trial  # the next evaluation needs the gradient's memory
            now = time.monotonic()
            progress.seconds += now - started
            for show in shows:
                show(progress)

            done, fork = scheme.finished(progress), scheme.forks_at(progress)
            stop = any(agree(signals.arrived or now + 2 * (now - started) > clock.deadline))
            if done or fork or stop or any(agree(now - kept_at >= clock.keep_every)):
                keep(progress, fork=fork)
                kept, kept_at = progress.updates, time.monotonic()
            if stop and not done:
                raise Stopped


class _Signals:
    """Holds back the signals to stop, except where the state is known to be whole."""

    def __init__(self) -> None:
        self.arrived = False
        self._raising = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "_Signals":
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextmanager
    def interrupting(self, allowed: bool) -> Iterator[None]:
        self._raising = allowed
        try:
            if allowed and self.arrived:
                raise Stopped
            yield
        finally:
            self._raising = False

    def _handle(self, *_: object) -> None:
        self.arrived = True
        if self._raising:
            self._raising = False
            raise Stopped
