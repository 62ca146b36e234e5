"""The state of the pretended GPU, which tests set and read."""

import os
from dataclasses import dataclass, field


@dataclass
class Device:
    memory: int = 8 * 10**9
    current: int = 0
    used: int = 0
    peak: int = 0
    uploaded: int = 0
    downloaded: int = 0
    backwards: bool = False
    """Run the threads in the opposite order; a race then gives other results."""
    events: list = field(default_factory=list)
    """"launch", "graph" and "sync", as the host issued them."""
    stream: object = None
    captured: list | None = None

    @property
    def count(self):
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0,1")
        return len([each for each in visible.split(",") if each])

    def outside_capture(self, what):
        if self.captured is not None:
            raise RuntimeError(f"{what} is not allowed while a stream is being captured")

    def synchronise(self):
        self.outside_capture("synchronising")
        self.events.append("sync")


device = Device()
