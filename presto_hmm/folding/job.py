"""One run of prepfold: its command line, and where its files go."""

import hashlib
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..formats.atomic import write_whole
from .files import as_argument

#: prepfold pastes the name of its plot into a shell command, unquoted, so -o may hold nothing else
_UNSAFE = re.compile(r"[^A-Za-z0-9_.+/-]|^-")
_LONGEST_NAME = 100  # Of the output's directory, and of its root. PGPLOT cuts long paths.
_LONGEST_PATH = 195  # Bytes. PRESTO stops at a path of over 200.
_LONGEST_LINK = 40  # Leaves room for the output's directory and the links' folder
_FLAGS_WITH_FILES = ("-mask", "-ignorechan")
#: By suffix, the file that prepfold reads beside the one named
_COMPANIONS = {".dat": ".inf", ".sdat": ".inf", ".mask": ".stats"}


@dataclass(kw_only=True)
class Job:
    """Its place and the user's flags, to which `folding.prepfold` adds the rest."""

    directory: Path
    name: str  #: Root of the outputs' names
    program: str = "prepfold"  #: Or prepfold_multi
    extra: tuple[str, ...] = ()  #: The user's flags
    pulsar: str = ""  #: Its name, if it has one
    arguments: list[str] = field(default_factory=list)
    scratch: list[Path] = field(default_factory=list)  #: Files, then their folder, to remove after the run
    remarks: list[str] = field(default_factory=list)  #: What the user should know

    @property
    def cwd(self) -> Path | None:
        """Where it must run: in the outputs' directory, if prepfold cannot be given that directory's name."""
        return None if safe_name(str(self.directory)) == str(self.directory) else self.directory.absolute()

    def for_candidate(self, number: int) -> "Job":
        """A new job with the same place and flags, whose outputs' names have this number."""
        name = f"{self.name}_cand{number}"
        return Job(directory=self.directory, name=name, extra=self.extra, pulsar=self.pulsar)

    def command(self) -> str:
        """The job as a line for a shell."""
        line = shlex.join(self.arguments)
        return line if self.cwd is None else f"(cd {shlex.quote(str(self.cwd))} && {line})"

    def compose(self, flags: Sequence[str], defaults: Mapping[str, float], data: Sequence[Path]) -> None:
        """Set the arguments. The user's flags come last, and so win."""
        root = safe_name(self.name) if self.cwd else str(self.directory / safe_name(self.name))
        self.arguments = [self.program, "-noxwin", "-o", root, *flags]
        for flag, value in defaults.items():
            if flag not in self.extra:
                self.arguments += [flag, str(value)]
        for before, word in zip(("", *self.extra), self.extra, strict=False):
            names_file = before in _FLAGS_WITH_FILES and os.path.exists(word)
            self.arguments.append(self.spell(Path(word)) if names_file else word)
        self.arguments += map(self.spell, data)

    def ephemeris_file(self, ending: str, text: str) -> str:
        """Name a file that holds this text. The search's own may be edited, so it is never replaced."""
        path = self.directory / f"{self.name}{ending}"
        if ending.startswith(".") and path.exists():
            if path.read_bytes() == text.encode():
                return self.spell(path)
            path = self.directory / f"{self.name}_fold{ending}"
        return self.spell(write_whole(path, text))

    def spell(self, path: Path) -> str:
        """A name for a file that holds where the job runs, and is short enough for PRESTO."""
        plain = as_argument(path) if self.cwd is None else str(path.absolute())
        if len(os.fsencode(plain)) <= _LONGEST_PATH:
            return plain
        nearby = self._relative(path)
        return nearby if len(os.fsencode(nearby)) <= _LONGEST_PATH else self._relative(self._link(path))

    def _relative(self, path: Path) -> str:
        place = os.path.join(os.path.realpath(path.parent), path.name)  # A link's .inf is beside the link
        return as_argument(Path(os.path.relpath(place, os.path.realpath(self.cwd or "."))))

    def _link(self, path: Path) -> Path:
        """Link a file, and its companion, from a folder of their own among the outputs."""
        digest = hashlib.sha256(os.fsencode(f"{self.name}/{path.absolute()}")).hexdigest()
        folder = self.directory / f"hmmfold_link_{digest[:12]}"
        folder.mkdir(exist_ok=True)
        stem = safe_name(path.stem[-_LONGEST_LINK:])
        for suffix in (path.suffix, _COMPANIONS.get(path.suffix)):
            if suffix is not None and (target := path.with_suffix(suffix)).exists():
                link = folder / f"{stem}{suffix}"
                link.unlink(missing_ok=True)
                link.symlink_to(target.absolute())
                self.scratch.append(link)
        self.scratch.append(folder)
        return folder / f"{stem}{path.suffix}"


def safe_name(name: str) -> str:
    """A name that prepfold can give to its outputs."""
    return _UNSAFE.sub("_", name[-_LONGEST_NAME:])
