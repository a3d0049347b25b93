"""What each key of a `.par` means to us. A key that is in none of these lists is taken to move the phase."""

import math
import re

from ...constants import SOLAR_MASS_SECONDS
from ..text import parse_number
from .par_file import ParFile


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()), re.ASCII)


SPIN = _any_of(r"F\d\d? P0 P1 PEPOCH")
ORBIT = _any_of(r"PB FB\d\d? A1 T0 TASC ECC OM EPS[12] X?PBDOT XDOT X?OMDOT EDOT EPS[12]DOT GAMMA MTOT")

#: These are of the pulsar, but not of its phase at the barycentre at one DM. Or else, like DR and KOM, they
#: delay it by some microseconds in an orbit. Those of the Shapiro delay are weighed in `left_out`.
HARMLESS = _any_of(r"""
    PSR BINARY UNITS EPHEM CLK CLOCK RAJ DECJ ELONG ELAT ECL POSEPOCH PX RM DM\d* DMEPOCH DM_SERIES
    PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)2? PMRV M2 SINI SHAPMAX H[34] STIG NHARMS KIN KOM K96 DR DTH DTHETA A0 B0
""")

#: These describe a fit to other arrival times, or are a catalogue's facts. Nothing is lost without them.
OF_THE_FIT = _any_of(r"""
    START FINISH NTOA TRES CHI2R? NITS NPRNT MODE TRACK EPHVER TEMPO1 INFO IBOOT CONSTRAIN PHOFF TZR\w*
    TIMEEPH T2CMETHOD DIA?LATEFREQ PLANET_SHAPIRO CORRECT_TROPOSPHERE NE_SW\w* NE1AU SOLARN0 SW[MP]
    (DM|FD\d*)?JUMP\w* FD\d+ FDD[CI] DMX\w* DMDATA DMMODEL DMOFF _[DC]M DMWX\w* CM\d* CMEPOCH CMX\w* CMWX\w*
    (T2|DM)?E(FAC|QUAD|CORR) TN\w+ RNAMP RNIDX SWEPOCH SWX\w*
    NAME [BJ]NAME RAJD DECJD G[LB] [SW]\d+G? SPINDX TAU_SC DIST\w* ASSOC SURVEY TYPE BINCOMP NGLT DATE
""")

#: Turns, from its least to its most, of a Shapiro delay that is not worth a warning
SLIGHT_DELAY = 0.05

_EDGE_ON = 0.9999  # A sine of the inclination that one orbit in 70 passes


def left_out(par: ParFile, frequency: float) -> list[str]:
    """The terms that may move the phase and are not applied. One name, such as WAVEn, stands for a series."""
    names = []
    for line in par.lines:
        if any(group.fullmatch(line.key) for group in (SPIN, ORBIT, HARMLESS, OF_THE_FIT)):
            continue
        numbers = [number for word in line.words if (number := parse_number(word)) is not None]
        # A title has no digit, and a term of zero does nothing. The lines of waves have two values each.
        is_zero = bool(numbers) and not any(numbers[: 2 if re.match("WAVE|IFUNC", line.key) else 1])
        if re.search(r"\d", line.key + "".join(line.words)) and not is_zero:
            names.append(re.sub(r"^(\w*_|[A-Z]{4,})\d+$", r"\1n", line.key[:40]))
    if frequency * _shapiro_range(par) > SLIGHT_DELAY:
        names.append("the Shapiro delay of " + par.first_of("M2", "H3"))
    return list(dict.fromkeys(names))


def check_lines(par: ParFile) -> None:
    """Refuse a line of the spin or the orbit that can be read in two ways."""
    for line in par.lines:
        if SPIN.fullmatch(line.key) or ORBIT.fullmatch(line.key):
            par.exact(line.key)
            if line.words[:1] != par.by_key[line.key].words[:1]:
                raise ValueError(f"line {line.number}: a second {line.key}; give the ephemeris of one pulsar")
            if not line.is_plain:
                raise ValueError(f"line {line.number}: {line.key} takes one value, a fit flag and an error")


def _shapiro_range(par: ParFile) -> float:
    """About how far the Shapiro delay swings in an orbit, s."""
    scale = par.value("M2") * SOLAR_MASS_SECONDS or par.value("H3")
    sine = min(
        abs(parse_number(par.word("SINI")) or math.sin(math.radians(par.value("KIN"))) or 1.0), _EDGE_ON
    )
    return 2.0 * abs(scale) * math.log((1.0 + sine) / (1.0 - sine))
