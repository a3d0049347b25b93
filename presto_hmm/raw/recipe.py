"""All that decides a run, and the commands that follow from it."""

from dataclasses import dataclass
from pathlib import Path

from ..batch.jobs import Job, Settings, fingerprint
from ..formats.reading import SeriesFiles
from .plan import Plan, Run
from .workspace import INPUTS, MASK, TRIALS, Workspace, plain_name

MASK_SECONDS = 2.0  # rfifind's interval, as in PRESTO's tutorial


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """It is sent to the workers. Its commands hold in any folder just below the workspace's."""

    plan: Plan
    workspace: Workspace
    settings: Settings
    search_flags: tuple[str, ...] = ()  #: The settings, as `hmmsearch` would be told them
    masked: bool = True
    given_mask: Path | None = None
    clip: bool = True
    barycentre: bool = True

    @property
    def links(self) -> dict[str, Path]:
        """The user's files, by their names among the inputs."""
        links = dict(zip(self._raw_names(), self.plan.observation.files, strict=True))
        if self.given_mask is not None:
            links |= {"given.mask": self.given_mask, "given.stats": self.given_mask.with_suffix(".stats")}
        return links

    @property
    def inputs(self) -> list[str]:
        return [f"../{INPUTS}/{name}" for name in self._raw_names()]

    @property
    def mask(self) -> Path | None:
        """From the workspace's folder."""
        if self.given_mask is not None:
            return Path(INPUTS, "given.mask")
        return Path(MASK, f"{self.workspace.stem}_rfifind.mask") if self.masked else None

    @property
    def needs_rfifind(self) -> bool:
        return self.masked and self.given_mask is None

    @property
    def cleaning(self) -> list[str]:
        """The flags that prepsubband and prepfold share."""
        return ["-mask", f"../{self.mask}"] * (self.mask is not None) + ["-noclip"] * (not self.clip)

    def rfifind(self, ncpus: int) -> list[str]:
        flags = ["-ncpus", str(ncpus)] * (ncpus > 1) + ["-noclip"] * (not self.clip)
        return ["rfifind", "-time", f"{MASK_SECONDS:g}", *flags, "-o", self.workspace.stem, *self.inputs]

    def prepsubband(self, batch: Run) -> list[str]:
        plan = self.plan
        values = {
            "-lodm": plan.spell(batch.first),
            "-dmstep": plan.spell(batch.step),
            "-numdms": batch.count,
            "-dmprec": plan.decimals,
            "-nsub": plan.subbands(batch),
            "-downsamp": batch.downsamp,
            "-numout": plan.samples(batch),
            "-o": self.workspace.stem,
        }
        flags = [str(word) for pair in values.items() for word in pair]
        return ["prepsubband", *flags, *["-nobary"] * (not self.barycentre), *self.cleaning, *self.inputs]

    def hmmsearch(self, roots: list[str]) -> list[str]:
        """The command that would do what the run does in its own processes."""
        return ["hmmsearch", *self.search_flags, "-noplot", *(f"{root}.dat" for root in roots)]

    def root(self, ticks: int) -> str:
        """The start of the names of a trial's files."""
        return f"{self.workspace.stem}_DM{self.plan.spell(ticks)}"

    def data_digest(self) -> str:
        """Of the raw data as the programs see them. The mask must be in place."""
        masks = [] if self.mask is None else [self.workspace.folder / self.mask]
        return fingerprint([*self.plan.observation.files, *masks], (self.clip, self.barycentre))

    def jobs(self, run: Run, data_digest: str) -> list[Job]:
        """The searches of a run's trials. A result stays good however the trials are cut into batches."""
        shared = fingerprint((), self.settings) + data_digest
        digest = fingerprint((), (shared, run.downsamp))
        roots = [self.workspace.folder / TRIALS / self.root(ticks) for ticks in run.ticks]
        return [
            Job(SeriesFiles(Path(f"{root}.dat"), Path(f"{root}.inf"), root), root, digest) for root in roots
        ]

    def _raw_names(self) -> list[str]:
        """PRESTO tells the format by the suffix."""
        observation = self.plan.observation
        suffix, first = ".fits" if observation.psrfits else ".fil", plain_name(observation.files[0].stem)
        return [
            f"{first}{f'_{number}' * (number > 1)}{suffix}" for number in range(1, len(observation.files) + 1)
        ]
