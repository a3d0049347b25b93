"""What a search is asked to do."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options that decide a search's result. Each is the `hmmsearch` flag of the same name."""

    flo: float | None = None  #: Lowest spin frequency, Hz. None is 0.1, or 50 with `paper`.
    fhi: float = 1050.0  #: Highest spin frequency, Hz
    numharm: int = 16  #: Most harmonics summed
    amax: float = 700.0  #: Highest acceleration, m/s^2
    pbmin: float = 600.0  #: Shortest orbit, s
    pbmax: float | None = None  #: Longest orbit, s
    nseg: int | None = None  #: One fixed number of segments. None is the ladder, or 32 with `paper`.
    sigma: float = 2.0  #: Lowest sigma listed
    paper: bool = False  #: Run the method of O'Leary, Dunn & Melatos as published
    subband: float = 10.0  #: Width of the paper's subbands, Hz
    fap: float = 0.1  #: The paper's false-alarm probability per subband
    zap: tuple[tuple[float, float], ...] = ()  #: (low, high) ranges to ignore, Hz, in the series' own frame

    @property
    def lowest_frequency(self) -> float:
        """`flo`, or its default, in Hz."""
        if self.flo is not None:
            return self.flo
        return 50.0 if self.paper else 0.1
