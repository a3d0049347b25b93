"""What each key of a `.par` means to us. A key that is in none of these lists is taken to move the phase."""

import math
import re

from ...constants import SOLAR_MASS_SECONDS
from ..text import parse_number
from .par_file import Line, ParFile


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()), re.ASCII)


SPIN = _any_of(r"F\d\d? P0 P1 PEPOCH")
ORBIT = _any_of(r"PB FB\d\d? A1 T0 TASC ECC OM EPS[12] X?PBDOT XDOT X?OMDOT EDOT EPS[12]DOT GAMMA MTOT")

#: These delay the pulses by some microseconds in an orbit. `left_out` weighs the Shapiro delay.
ABOUT_THE_ORBIT = _any_of(r"BINARY M2 SINI SHAPMAX H[34] STIG NHARMS KIN KOM K96 DR DTH DTHETA A0 B0")

#: These do not bear on the phase at the barycentre and at one DM
ABOUT_THE_STAR = _any_of(r"""
    PSR UNITS EPHEM CLK CLOCK RAJ DECJ ELONG ELAT ECL POSEPOCH PX RM DM\d* DMEPOCH DM_SERIES
    PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)2? PMRV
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


def is_known(line: Line) -> bool:
    """Whether its key is in any of the lists."""
    groups = SPIN, ORBIT, ABOUT_THE_ORBIT, ABOUT_THE_STAR, OF_THE_FIT
    return any(group.fullmatch(line.key) for group in groups)


def is_title(line: Line) -> bool:
    """Whether it is prose that lacks the mark of a comment."""
    return not is_known(line) and re.search(r"\d", line.key + "".join(line.words)) is None


def left_out(par: ParFile, frequency: float) -> list[str]:
    """The terms that may move the phase and are not applied. One name, such as WAVEn, stands for a series."""
    names = []
    for line in par.lines:
        values = [parse_number(word) for word in line.words[: 2 if line.has_two_values else 1]]
        if not (is_known(line) or is_title(line) or set(values) == {0.0}):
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
