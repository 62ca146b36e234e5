"""One variant of a run: where its files lie, and the jobs that make them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from voidwave.config.model import Settings
from voidwave.config.sweep import Variant
from voidwave.pipeline import estimates
from voidwave.pipeline.call import Call
from voidwave.pipeline.estimates import Estimate, Sizes
from voidwave.pipeline.stages import MAKERS, STAGES, TUNING, Stage
from voidwave.solver.calibration import Speed

STUDIES = ("error", "effects", "scaling", "inversion")
_OF_PICTURE = ("domain", "measurements", "inversion", "surface", "image", "transducers", "layout")


@dataclass(frozen=True)
class Case:
    settings: Settings
    sizes: dict[str, Sizes] = field(default_factory=dict)
    """By substructure."""
    variant: Variant | None = None
    folders: dict[str, str] = field(default_factory=dict)
    """In a sweep, the subfolder of each stage's files: that of the first variant to need them."""
    stated: Settings | None = None
    """The settings before a recording's echoes corrected them."""

    def on_cluster(self) -> "Case":
        """Return it as planned for the cluster's nodes, whatever this machine has."""
        room = estimates.room_on_cluster(self.settings)
        return replace(self, sizes={p: replace(own, room=room) for p, own in self.sizes.items()})

    def root(self, stage: Stage) -> Path:
        return Path("results", stage.target or self.settings.name)

    def has(self, role: str) -> bool:
        """Whether the run has a file in this role."""
        absent: tuple[str, ...] = ("truth", "true_voids", "shots") if self.settings.recorded else ()
        absent += () if self.settings.sizes_indications else ("capture", "sizes", "fits")
        absent += () if self.settings.flaws.specimens else ("campaign",)
        absent += () if self.settings.maps_coverage else ("coverage", "map", "sheet")
        absent += () if self.settings.has_picture else _OF_PICTURE
        unscanned = self.settings.recorded and not self.settings.scanned
        return role not in absent + ("scan", "segmentation") * unscanned

    def reads(self, stage: Stage) -> list[str]:
        """Return the roles of a stage's inputs in this run."""
        unread = [role for role, flag in stage.only_if.items() if not getattr(self.settings, flag)]
        return [role for role in stage.reads if self.has(role) and role not in unread]

    def path(self, role: str, part: str = "", source: str = "") -> Path:
        stage = MAKERS[role]
        name = {**stage.writes, **stage.keeps}[role]
        name = name.format(part=part.replace("/", "-"), source=source)
        folder = "" if role in stage.pooled else self.folders.get(stage.name, "")
        return self.root(stage) / folder / name

    def parts(self, stage: Stage) -> Sequence[str]:
        targets = {"design": tuple(dict.fromkeys(self.settings.design.goal)), "studies": STUDIES}
        return targets.get(stage.target, self.settings.parts)

    def solves(self, stage: Stage) -> bool:
        return stage.solves_with(self.settings.by_key(stage.settings))

    def values(self, stage: Stage, part: str = "") -> dict[str, Any]:
        """Return the settings that a job may read."""
        own = (stage.as_stated and self.stated) or self.settings
        own = own.narrowed((part,)) if part and not stage.target else own
        values = own.resolved().by_key(stage.settings + TUNING * stage.solves)
        if stage.name == "shape":  # one goal's job does not depend on which others are wanted
            del values["design.goal"]
        return values

    def jobs(self, up_to: str = "report") -> list[tuple[str, str]]:
        """Return the stage and the part of each job on the way to a stage."""
        roles = set(STAGES[up_to].writes)
        for stage in reversed(STAGES.values()):
            roles |= set(self.reads(stage)) if roles & set(stage.writes) else set()
        needed = [stage for stage in STAGES.values() if roles & set(stage.writes)]
        return [(s.name, part) for s in needed for part in (self.parts(s) if s.by_part else [""])]

    def call(self, name: str, part: str = "", source: str = "") -> Call:
        stage, files = STAGES[name], {}
        for role in (*stage.reads, *stage.writes, *stage.keeps):
            parts = [part] if part or not MAKERS[role].by_part else self.parts(stage)
            is_used = role in self.reads(stage) if role in stage.reads else self.has(role)
            files[role] = [self.path(role, each, source) for each in parts if is_used]
        variant = self.folders.get(name, "").removeprefix("sweep/").rstrip("/")
        words = (name, part.replace("/", "-"), source and f"#{int(source) + 1}", variant)
        receipt = self.root(stage) / ".jobs" / f"{' '.join(filter(None, words))}.json"
        return Call(stage, self.values(stage, part), files, part, receipt)

    def estimate(self, name: str, part: str, speed: Speed) -> Estimate:
        """Without a `part`, for the largest."""
        stage, settings, sizes = STAGES[name], self.settings, Sizes((1,))
        if self.sizes and not stage.target:
            part = part or max(self.sizes, key=lambda each: self.sizes[each].shape)
            settings, sizes = settings.narrowed((part,)), self.sizes[part]
        return getattr(estimates, stage.cost)(settings, sizes, speed)  # type: ignore[no-any-return]


def in_folders(cases: Sequence[Case]) -> list[Case]:
    """Give each stage of each variant its subfolder, shared with those that are alike up to it."""
    histories = list(map(_histories, cases))
    taken: dict[str, str] = {}
    for case, own in zip(cases, histories, strict=True):
        assert case.variant
        for name, history in own.items():
            stage = STAGES[name]
            # The first variant's picture is where a run without a sweep has it. So is a layout,
            # if there is only one.
            at_root = stage.in_sweep == "once" or (case is cases[0] and name == "preview")
            at_root |= stage.of_outline and all(each[name] == history for each in histories)
            folder = "" if at_root else case.variant.folder
            shared = stage.in_sweep == "shared"
            case.folders[name] = taken.setdefault(history, folder) if shared else folder
    return list(cases)


def _histories(case: Case) -> dict[str, str]:
    """Return for each stage all the settings that its files depend on, as text."""
    values: dict[str, dict[str, Any]] = {}
    for stage in (each for each in STAGES.values() if not each.target):
        own = {key: v for key, v in case.values(stage).items() if key not in TUNING}
        for role in case.reads(stage):
            own |= values[MAKERS[role].name]
        unseen = ("flaws.",) if stage.of_outline else ()
        values[stage.name] = {key: v for key, v in own.items() if not key.startswith(unseen)}
    return {name: repr((name, case.settings.parts, own)) for name, own in values.items()}
