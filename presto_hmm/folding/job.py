"""One run of prepfold: its command line, and where its files go."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .files import as_argument, write_text

#: prepfold pastes the name of its plot into a shell command, unquoted, so -o may hold nothing else
_UNSAFE = re.compile(r"[^A-Za-z0-9_.+/-]|^-")
_LONGEST_NAME = 100  # Of the output's directory, and of its root. PGPLOT cuts long paths.
_FLAGS_WITH_FILES = ("-mask", "-ignorechan")


@dataclass(kw_only=True)
class Job:
    """Its place and the user's flags, to which `folding.prepfold` adds the rest."""

    directory: Path
    name: str  #: Root of the outputs' names
    extra: tuple[str, ...] = ()  #: The user's flags
    arguments: list[str] = field(default_factory=list)
    scratch: list[Path] = field(default_factory=list)  #: Files, then their folder, to remove after the run
    remarks: list[str] = field(default_factory=list)  #: What the user should know

    @property
    def cwd(self) -> Path | None:
        """Where it must run: in the outputs' directory, if prepfold cannot be given that directory's name."""
        return None if safe_name(str(self.directory)) == str(self.directory) else self.directory.absolute()

    def command(self) -> str:
        """The job as a line for a shell."""
        line = shlex.join(self.arguments)
        return line if self.cwd is None else f"(cd {shlex.quote(str(self.cwd))} && {line})"

    def compose(self, flags: Sequence[str], defaults: Mapping[str, float], data: Sequence[Path]) -> None:
        """Set the arguments. The user's flags come last, and so win."""
        root = safe_name(self.name) if self.cwd else str(self.directory / safe_name(self.name))
        self.arguments = ["prepfold", "-noxwin", "-o", root, *flags]
        for flag, value in defaults.items():
            if flag not in self.extra:
                self.arguments += [flag, str(value)]
        for before, word in zip(("", *self.extra), self.extra, strict=False):
            names_file = before in _FLAGS_WITH_FILES and os.path.exists(word)
            self.arguments.append(self._spell(Path(word)) if names_file else word)
        self.arguments += map(self._spell, data)

    def ephemeris_file(self, ending: str, text: str) -> str:
        """Name a file that holds this text. The search's own may be edited, so it is never replaced."""
        path = self.directory / f"{self.name}{ending}"
        if ending.startswith(".") and path.exists():
            if path.read_bytes() == text.encode():
                return self._spell(path)
            path = self.directory / f"{self.name}_fold{ending}"
        return self._spell(write_text(path, text))

    def _spell(self, path: Path) -> str:
        return as_argument(path) if self.cwd is None else str(path.absolute())


def safe_name(name: str) -> str:
    """A name that prepfold can give to its outputs."""
    return _UNSAFE.sub("_", name[-_LONGEST_NAME:])
