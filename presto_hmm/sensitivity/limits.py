"""The limits of one series: plan the cells, inject and search, and read the curves."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate
from ..errors import InputError
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..progress import Progress, silent
from ..search import search
from ..series import Header, TimeSeries
from ..simulate.injection import inject_many, measure_noise
from ..simulate.pulsars import Pulsar, radiometer_noise
from .cells import Cell, plan_cells
from .curve import Curves
from .matching import ONE_PERCENT, match
from .options import LimitOptions
from .pulse import channel_smears, flux_per_snr, radiometer_flux, smeared_width
from .results import Limit, Limits
from .rounds import Round, gap_for
from .trials import EXTRAPOLATION, run_trials


class _Recorded(NamedTuple):
    """What the series makes of the pulse at one spin."""

    width: float  #: Turns
    rms: float  #: Of the noise at its harmonics
    flux_per_snr: float | None = None  #: mJy
    radiometer_flux: float | None = None  #: mJy


def find_limits(
    series: TimeSeries,
    search_options: SearchOptions = SearchOptions(),  # noqa: B008
    options: LimitOptions = LimitOptions(),  # noqa: B008
    *,
    ncpus: int = 1,
    progress: Progress = silent,
) -> Limits:
    """How faint a pulsar a search of this series would have found. The series is left as it is."""

    def copy() -> TimeSeries:
        return replace(series, samples=np.array(series.samples, np.float32))

    return measure_limits(series.header, copy, search_options, options, ncpus, progress)


def measure_limits(
    header: Header,
    copy: Callable[[], TimeSeries],
    search_options: SearchOptions,
    options: LimitOptions,
    ncpus: int,
    progress: Progress,
) -> Limits:
    """The same, from a function that gives a new copy each time. One that reads a file saves memory."""
    options = _with_bandwidth(options, header)
    cells = plan_cells(header, search_options, options)
    smears = None if options.coherent else channel_smears(header)
    recorded = {
        spin: _recorded(copy(), cell, np.zeros(1) if smears is None else smears, options)
        for spin, cell in {cell.spin: cell for cell in cells}.items()
    }
    sigma = -math.inf if search_options.paper else max(search_options.sigma, ONE_PERCENT)

    def search_with(pulsars: Iterable[tuple[Pulsar, float]]) -> list[Candidate]:
        result = search(inject_many(copy(), pulsars), search_options, ncpus=ncpus, overwrite=True)
        return [each for each in result.candidates if each.sigma > sigma and not each.flags]

    progress("searching", 0.0)
    own = search_with([])

    def attempt(batch: Round) -> list[bool]:
        """A pulsar that falls on one of the series' own candidates is hidden by it, and counts as missed."""
        levels = [recorded[cells[kind].spin].rms for kind in batch.kinds]
        listed = search_with(zip(batch.pulsars, levels, strict=True))
        return [
            bool(match(pulsar, header.duration, listed, sigma))
            and not match(pulsar, header.duration, own, sigma)
            for pulsar in batch.pulsars
        ]

    curves = run_trials(
        cells,
        [recorded[cell.spin].width for cell in cells],
        attempt,
        gap=gap_for(search_options, header.duration),
        nsamp=header.nsamp,
        precision=options.precision,
        seed=options.seed,
        progress=progress,
    )
    return Limits(
        header=header,
        search=search_options,
        options=options,
        cells=tuple(_limit(cell, recorded[cell.spin], curves, kind) for kind, cell in enumerate(cells)),
        sigma=None if search_options.paper else sigma,
        channel_smearing=smears is not None and bool(smears.any()),
        own_candidates=len(own),
    )


def _with_bandwidth(options: LimitOptions, header: Header) -> LimitOptions:
    if options.sefd is None or options.bandwidth is not None:
        return options
    if not header.bandwidth_mhz or header.bandwidth_mhz < 0.0:
        raise InputError("its header has no bandwidth, which a flux needs; give -bw")
    return replace(options, bandwidth=header.bandwidth_mhz)


def _recorded(series: TimeSeries, cell: Cell, smears: Float64, options: LimitOptions) -> _Recorded:
    """S/N and flux are those of `hmminject`: the radiometer's noise is the series' median over the band."""
    header, spin = series.header, 0.5 * sum(cell.band)
    width = smeared_width(options.width, spin, header.dt, smears)
    noise = measure_noise(series, Pulsar(Ephemeris((spin,)), 1.0, width))
    if not (options.sefd and options.bandwidth):
        return _Recorded(width, noise.local_rms)
    count = int(np.count_nonzero(noise.real))
    rms = radiometer_noise(options.sefd, options.bandwidth, header.dt, options.npol)
    return _Recorded(
        width,
        noise.local_rms,
        flux_per_snr(options.width, spin, header.dt, smears, count, rms * noise.local_rms / noise.white_rms),
        radiometer_flux(width, count * header.dt, options.sefd, options.bandwidth, options.npol),
    )


def _limit(cell: Cell, recorded: _Recorded, curves: Curves, kind: int) -> Limit:
    snrs, found = curves.snrs[kind], curves.found[kind]
    numbers, status = {}, "ok" if any(found) else "none found"
    for percent in (50, 90) if any(found) else ():
        point = curves.snr_at(kind, percent / 100.0)
        if point.high == math.inf or point.value > EXTRAPOLATION * max(snrs):
            status = f"no {percent}% limit"
            break
        for name, scale in (("snr", 1.0), ("flux", recorded.flux_per_snr)):
            if scale:
                numbers[f"{name}{percent}"] = scale * point.value
                numbers[f"{name}{percent}_err"] = scale * point.value * point.error
    return Limit(
        spin=cell.spin,
        spin_lo=cell.band[0],
        spin_hi=cell.band[1],
        pb=cell.orbit.pb if cell.orbit else None,
        companion_mass=cell.mass,
        x=cell.orbit.x if cell.orbit else None,
        width=recorded.width,
        status=status,
        injected=len(snrs),
        found=sum(found),
        snr_max=max(snrs),
        flux_radiometer=recorded.radiometer_flux,
        **numbers,
    )
