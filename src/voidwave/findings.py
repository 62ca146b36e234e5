"""What a stage says about its input, kept so that the report can say it again."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Findings:
    facts: dict[str, str] = field(default_factory=dict)
    """Text by heading."""
    warnings: list[str] = field(default_factory=list)


class _Listener(logging.Handler):
    def __init__(self, findings: Findings) -> None:
        super().__init__(logging.WARNING)
        self._findings = findings

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._findings.warnings:
            self._findings.warnings.append(record.getMessage())


@contextmanager
def noting() -> Iterator[Findings]:
    """Yield findings that gain each warning that is logged within the block."""
    findings, logger = Findings(), logging.getLogger("voidwave")
    logger.addHandler(listener := _Listener(findings))
    try:
        yield findings
    finally:
        logger.removeHandler(listener)


@contextmanager
def unheard() -> Iterator[None]:
    """Silence work that a job will do again: its warnings are given then, and once is enough."""
    logger = logging.getLogger("voidwave")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
