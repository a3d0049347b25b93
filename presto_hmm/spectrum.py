"""The conditioned data: all that the default search looks at."""

from dataclasses import dataclass, field

from .arrays import Complex64, Float64

#: Time resolution of `Spectrum.weights`, in blocks over the duration. No rung has more segments.
WEIGHT_BLOCKS = 1 << 14


@dataclass(frozen=True)
class Spectrum:
    """The whitened Fourier transform of a cleaned series."""

    #: (bins,) Bin k is at k / duration Hz, with numpy's sign and phase zero at the first sample.
    #: In noise the mean power is 1 at every frequency. The search takes found sources out in place.
    amplitudes: Complex64
    duration: float  #: Length of the transform, s. It ends in zeros where the series is shorter.
    weights: Float64  #: (WEIGHT_BLOCKS,) Share of the noise variance in equal blocks of time. The sum is 1.
    masked: dict[str, float] = field(default_factory=dict)  #: Fraction of the data masked, by reason

    @property
    def top_frequency(self) -> float:
        """The end of the band, Hz."""
        return self.amplitudes.size / self.duration
