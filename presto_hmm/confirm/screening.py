"""From a series to the spectrum in which a candidate is sought."""

from ..conditioning import condition
from ..options import SearchOptions
from ..series import TimeSeries
from ..spectrum import Spectrum
from .expectation import Expectation
from .pulse import HARMONICS
from .vetting import EARTH_SPEED


def screen(
    series: TimeSeries, expected: Expectation, options: SearchOptions, *, ncpus: int, overwrite: bool
) -> Spectrum:
    """Condition a series."""
    # The zaplist was in the discovery's frame, and the Earth may now be moving the other way
    zap = [(low * (1.0 - 2.0 * EARTH_SPEED), high * (1.0 + 2.0 * EARTH_SPEED)) for low, high in options.zap]
    return condition(
        series,
        zap,
        lowest_frequency=0.7 * expected.band[0],
        top_frequency=1.01 * HARMONICS * expected.band[1] + 100.0 / series.header.duration,
        ncpus=ncpus,
        overwrite=overwrite,
    )
