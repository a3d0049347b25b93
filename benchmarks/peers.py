"""Other searches, as the benchmarks run them: PRESTO's accelsearch, and Pulscan."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.processes import Cost, run
from presto_hmm import TimeSeries, write_series


@dataclass(frozen=True)
class Peer:
    """One way to run a program: with these flags, on each of so many equal chunks of a series."""

    program: str
    flags: str
    chunks: int = 1

    def __str__(self) -> str:
        return f"{self.program} {self.flags}" + (f", {self.chunks} chunks" if self.chunks > 1 else "")

    @property
    def is_installed(self) -> bool:
        return bool(shutil.which(self.program) and shutil.which("realfft"))

    def write_chunks(self, series: TimeSeries, folder: Path) -> list[Path]:
        """Each without its mean, which would leak into the search at high z."""
        size = series.header.nsamp // self.chunks // 2 * 2
        header, parts = (
            replace(series.header, nsamp=size),
            series.samples[: size * self.chunks].reshape(-1, size),
        )
        return [
            write_series(folder / f"chunk{number}", TimeSeries(header, part - part.mean()))[0]
            for number, part in enumerate(parts)
        ]

    def search_files(self, files: list[Path], *extra: str) -> Cost:
        """Transform and search .dat files of one folder."""
        cost = run("realfft", "-mem", *(file.name for file in files), cwd=files[0].parent)
        for file in files:  # accelsearch accepts several names, but searches only the first
            cost += run(
                self.program, file.with_suffix(".fft").name, *self.flags.split(), *extra, cwd=file.parent
            )
        return cost

    def candidates(self, series: TimeSeries, folder: Path) -> tuple[np.ndarray, Cost]:
        """The (frequency, sigma) of each candidate, best first. The folder must hold no earlier ones.

        accelsearch's sigma is that of its search stage. The one in its final list is worked out again after
        optimising, and has a long tail in noise.
        """
        if self.program == "accelsearch":
            lowest, pattern, titles, fields = "1", "*.txtcand", 0, (4, 1)
        else:
            lowest, pattern, titles, fields = "0.01", "*.pulscand", 1, (3, 0)
        cost = self.search_files(self.write_chunks(series, folder), "-sigma", lowest)
        rows = [
            line.split() for file in folder.glob(pattern) for line in file.read_text().splitlines()[titles:]
        ]
        found = np.array([[float(row[field]) for field in fields] for row in rows]).reshape(-1, 2)
        return found[np.argsort(-found[:, 1])], cost


def in_chunks(peer: Peer, count: int) -> Peer:
    return replace(peer, chunks=count)


ACCELERATION = Peer("accelsearch", "-zmax 200")
CHUNKS = in_chunks(ACCELERATION, 4)
JERK = Peer("accelsearch", "-zmax 50 -wmax 100 -numharm 4")
PLAIN = Peer("accelsearch", "-zmax 0 -numharm 16")
PULSCAN = Peer("pulscan", "-numharm 4 -zmax 200")
