"""How large each update is, and when a run ends. Work is counted in gradients over all sources."""

import math
from dataclasses import dataclass

from voidwave.optimize.loop import Progress
from voidwave.optimize.plateau import has_levelled

WINDOW = 12
"""The updates over which the misfit is averaged, to tell whether it has levelled off."""
LEAST_SHARE = 0.25
"""Of the budget, which is spent at the full rate: so a larger one always buys more."""
COOLING = 0.75
"""The work in which the rate falls once the fit has levelled off, against that before."""


@dataclass(frozen=True)
class Budget:
    work: float
    sources: int
    batch: int
    """Shots in an update."""

    @property
    def per_update(self) -> float:
        return self.batch / self.sources


@dataclass(frozen=True)
class Steady:
    """One rate throughout, and one gradient over all sources in each update."""

    rate: float

    def shots(self, progress: Progress, budget: Budget) -> range:
        return range(budget.sources)

    def early(self, progress: Progress, budget: Budget) -> float:
        return 0.0

    late = early

    def rate_at(self, progress: Progress, budget: Budget) -> float:
        return self.rate

    def levels_off(self, costs: list[float], spent: float, budget: Budget) -> bool:
        return False

    def ends_at(self, progress: Progress, budget: Budget) -> float:
        return budget.work

    def finished(self, progress: Progress, budget: Budget) -> bool:
        return progress.updates >= budget.work

    def tag(self, progress: Progress, budget: Budget) -> str:
        return "" if progress.updates <= budget.work else "past the budget"

    def forks_at(self, progress: Progress, budget: Budget) -> bool:
        return False


@dataclass(frozen=True)
class Cooling:
    """The full rate until the fit levels off or half the budget is spent; then a fall to 0."""

    rate: float
    gentle_updates: int = 1
    """Those over which the rate rises at first. Adam's first steps move every free cell."""
    early_work: float = 0.0
    """The work over which the first updates' blur fades."""
    patience: int | None = None
    """The updates that keep the full rate even if the fit has levelled off. None is all."""
    set_aside: float = 0.0
    """The work that calibrating takes, where that is so much that only the updates should count."""

    def shots(self, progress: Progress, budget: Budget) -> range:
        """Return the numbers of the next update's shots, counted from the run's start."""
        done = round(progress.spent * budget.sources)
        return range(done, min(done + budget.batch, self._all_shots(progress, budget)))

    def early(self, progress: Progress, budget: Budget) -> float:
        """Return 1 at first, falling to 0."""
        faded = progress.spent / self.early_work if self.early_work else 1.0
        return max(0.0, 1 - max(faded, self.late(progress, budget)))

    def late(self, progress: Progress, budget: Budget) -> float:
        """Return 0 while the rate is full; then rise to 1."""
        spent = progress.updates * budget.per_update if self.set_aside else progress.spent
        start = min((budget.work - self.set_aside) / 2, progress.levelled_at)
        end = self.ends_at(progress, budget) - self.set_aside
        return min(1.0, max(0.0, (spent - start) / (end - start)))

    def rate_at(self, progress: Progress, budget: Budget) -> float:
        gentle = min(1, (progress.updates + 1) / self.gentle_updates)
        return self.rate * (1 - self.late(progress, budget)) * gentle

    def levels_off(self, costs: list[float], spent: float, budget: Budget) -> bool:
        may = self._may_level_off(len(costs), spent, budget) and not _past_half(spent, budget)
        return may and has_levelled(costs, max(WINDOW, budget.sources // budget.batch))

    def ends_at(self, progress: Progress, budget: Budget) -> float:
        return self._all_shots(progress, budget) / budget.sources

    def finished(self, progress: Progress, budget: Budget) -> bool:
        # A shot with no residual takes half the work; the count of updates ends such a run.
        shots = self._all_shots(progress, budget)
        return round(progress.spent * budget.sources) >= shots or progress.updates >= shots

    def tag(self, progress: Progress, budget: Budget) -> str:
        """Return what sets this state apart from that of a run with another budget."""
        cooling = self.late(progress, budget) > 1e-9 or math.isfinite(progress.levelled_at)
        return f"ending at {budget.work}" if cooling else ""

    def forks_at(self, progress: Progress, budget: Budget) -> bool:
        """Whether this is the last state that a larger budget would also pass through."""
        updates, following = progress.updates, progress.spent + budget.per_update
        may_now = self._may_level_off(updates, progress.spent, budget)
        may_next = self._may_level_off(updates + 1, following, budget)
        parting = _past_half(following, budget) or (may_next and not may_now)
        return parting and not self.tag(progress, budget)

    def _may_level_off(self, updates: int, spent: float, budget: Budget) -> bool:
        patient = self.patience is not None and updates >= self.patience
        return patient and spent >= LEAST_SHARE * budget.work - 1e-9

    def _all_shots(self, progress: Progress, budget: Budget) -> int:
        return round(min(budget.work, (1 + COOLING) * progress.levelled_at) * budget.sources)


def _past_half(spent: float, budget: Budget) -> bool:
    return spent > budget.work / 2 + 1e-9
