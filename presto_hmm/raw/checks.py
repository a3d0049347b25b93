"""What PRESTO gets wrong without a word."""

from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..folding.raw import knows_telescope
from ..formats.rawdata.coverage import masked_share
from ..formats.rawdata.headers import Observation
from ..formats.series.mask import mask_suits
from ..sky import sky_position

MOST_MASKED = 0.5


def header_warnings(observation: Observation, barycentre: bool) -> Iterator[str]:
    """A line for each flaw that a search can bear. One that it cannot raises `InputError`."""
    header, file = observation.header, observation.files[0]
    if observation.ascending and not observation.psrfits:
        raise InputError(
            f"{file}: its channels ascend (foff > 0), and PRESTO would give them wrong frequencies, even "
            "with -invert; write a copy with the highest channel first, or convert it to PSRFITS"
        )
    for short in observation.cut_short:
        yield f"{short}: it ends in the middle of a spectrum; if it was cut short, copy it again"
    place = sky_position(header.ra, header.dec)
    if place is not None and -1.0 < place[1] < 0.0 and not observation.psrfits:
        cure = ", or give -nobary, since spins would be off by up to 4e-6 of their value" * barycentre
        yield (
            f"{file}: PRESTO drops the sign of a filterbank's declination of {header.dec}, so the outputs "
            f"will name the wrong place; convert it to PSRFITS{cure}"
        )
    if not barycentre:
        return
    if header.barycentred:
        yield f"{file}: it is barycentred already, and PRESTO will do that again; give -nobary"
    elif place is None:
        yield f"{file}: it has no position, so PRESTO cannot barycentre it rightly; give -nobary"
    elif not knows_telescope(header.telescope):
        keyword = "TELESCOP" if observation.psrfits else "telescope_id"
        yield (
            f"{file}: PRESTO does not know the telescope{f' {header.telescope}' * bool(header.telescope)}, "
            "and puts it at the Earth's centre, so spins will be off by up to 1.6e-6 of their value; "
            f"set {keyword} to a site that it knows, or give -nobary"
        )


def given_mask_warnings(mask: Path, observation: Observation) -> Iterator[str]:
    """The same for the user's own mask. To give one is to accept how much it covers."""
    share, stats = masked_share(mask), mask.with_suffix(".stats")
    if not mask_suits(mask, observation.header):
        raise InputError(
            f"{mask}: its start or its channels are not those of {observation.files[0]}; "
            "give the mask of these data, or leave out -mask"
        )
    if not stats.is_file():
        raise InputError(f"{mask}: PRESTO needs rfifind's {stats.name} beside it; put it there")
    if share > MOST_MASKED:
        yield f"{mask}: it covers {share:.0%} of the data; if that is not meant, give another, or -nomask"


def check_new_mask(mask: Path) -> float:
    """The share that it covers. Hours of searching what is left of most of the data would mislead."""
    share = masked_share(mask)
    if share > MOST_MASKED:
        raise InputError(
            f"{mask}: it covers {share:.0%} of the data, which a bright pulsar can cause as well as "
            "interference; see the .ps beside it, then give -nomask, or accept this or another with -mask"
        )
    return share
