"""PRESTO's accelsearch, as the benchmarks run it. To be fair to it, run PRESTO's makewisdom first."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from processes import Cost, run

from presto_hmm import TimeSeries, write_series

#: The fields that are needed of a record in a .cand file
RECORD = np.dtype({"names": ["r", "sigma"], "formats": ["f8", "f4"], "offsets": [0, 52], "itemsize": 88})


def is_installed() -> bool:
    return bool(shutil.which("accelsearch") and shutil.which("realfft"))


@dataclass(frozen=True)
class Accelsearch:
    """One way to run it: with these flags, on each of so many equal chunks of a series."""

    flags: str
    chunks: int = 1

    def __str__(self) -> str:
        return f"accelsearch {self.flags}" + (f", {self.chunks} chunks" if self.chunks > 1 else "")

    def write_chunks(self, series: TimeSeries, folder: Path) -> list[Path]:
        size = series.header.nsamp // self.chunks // 2 * 2
        header = replace(series.header, nsamp=size)
        return [
            write_series(folder / f"chunk{part}", TimeSeries(header, series.samples[part * size :][:size]))[0]
            for part in range(self.chunks)
        ]

    def search_files(self, files: list[Path]) -> Cost:
        """Transform and search .dat files of one folder."""
        cost = run("realfft", "-mem", *(file.name for file in files), cwd=files[0].parent)
        for file in files:  # accelsearch accepts several names, but searches only the first
            cost += run("accelsearch", *self.flags.split(), file.with_suffix(".fft").name, cwd=file.parent)
        return cost

    def candidates(self, series: TimeSeries, folder: Path) -> tuple[np.ndarray, np.ndarray]:
        """The frequency and sigma of each candidate. The folder must hold no earlier ones."""
        self.search_files(self.write_chunks(series, folder))
        records = np.concatenate(
            [np.empty(0, RECORD), *(np.fromfile(f, RECORD) for f in folder.glob("*.cand"))]
        )
        return records["r"] * self.chunks / series.header.duration, records["sigma"].astype(np.float64)
