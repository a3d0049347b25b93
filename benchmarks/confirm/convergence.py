"""Whether tempo2 and PINT converge on hmmconfirm's .par and .tim, over random campaigns.

Each campaign is confirmed from its discovery, and every third again from the .par that this gave. A program
has converged if its last fit moves no value by a tenth of its error. tempo2 needs its variable TEMPO2.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets
from presto_hmm.formats.ephemerides.arrivals import format_arrivals, format_solution
from presto_hmm.formats.ephemerides.par_file import ParFile
from presto_hmm.formats.ephemerides.par_fit import FITTED
from presto_hmm.formats.ephemerides.par_reading import read_pulsar
from scenes.random_campaigns import discovery_of, draw_campaign

FITS, SETTLED = 4, 0.1

PINT = f"""
import sys, astropy.utils.data, pint.fitter, pint.logging, pint.models
astropy.utils.data.conf.allow_internet = False
pint.logging.setup(level="ERROR")
for root in sys.argv[1:]:
    files = root + ".par", root + ".tim"
    model, toas = pint.models.get_model_and_toas(*files, ephem="builtin", include_bipm=False)
    fitter = pint.fitter.WLSFitter(toas, model)
    for count in range({FITS}):
        fitter.fit_toas()
        fitter.model.write_parfile(f"{{root}}.PINT{{count}}")
"""


def write(root: Path, result: hmm.Confirmation, given: Path | None = None) -> bool:
    """False if there is nothing to fit."""
    if not (result.solutions and any(epoch.arrivals for epoch in result.epochs)):
        return False
    root.with_suffix(".par").write_text(format_solution(result, "HMM1", given and read_pulsar(given)))
    root.with_suffix(".tim").write_text(format_arrivals(result, [""] * len(result.epochs)))
    return True


def outputs(folder: Path, count: int, seed: int) -> Iterator[Path]:
    """The roots of the files of so many campaigns."""
    done = 0
    for index in itertools.count():
        if done == count:
            return
        campaign = draw_campaign(np.random.default_rng([seed, index]))
        if campaign.kind == "absent":
            continue
        series = [campaign.series(place) for place in range(campaign.days.size)]
        target, root = discovery_of(campaign, series[campaign.first]), folder / f"table{index}"
        if target and write(root, hmm.confirm_candidate(target, series)):
            yield root
            done, par, root = done + 1, root.with_suffix(".par"), folder / f"par{index}"
            if done % 3 == 0 and write(root, hmm.confirm_candidate(hmm.read_target(par), series), par):
                yield root


def judge(root: Path, program: str) -> tuple[bool, float]:
    """Whether it converged, and the most that it moved a value, in units of the error that we gave."""
    try:
        before, after = (ParFile.read(f"{root}.{program}{count}") for count in (FITS - 2, FITS - 1))
    except hmm.InputError:
        return False, 0.0
    ours = ParFile.read(root.with_suffix(".par"))
    keys = [key for keys in FITTED for key in keys if ours.error(key) and key in after]
    last, whole = (
        max(abs(float(after.exact(key) - other.exact(key))) / ours.error(key) for key in keys)
        for other in (before, ours)
    )
    return last < SETTLED, whole


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tempo2", help="the program")
    parser.add_argument("pint_python", help="an interpreter that has PINT")
    parser.add_argument("-count", type=int, default=30)
    parser.add_argument("-seed", type=int, default=0)
    flags, targets = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        roots = list(outputs(Path(folder), flags.count, flags.seed))
        subprocess.run([flags.pint_python, "-I", "-c", PINT, *roots], check=False)
        for root, count in itertools.product(roots, range(FITS)):
            start = f"{root}.tempo2{count - 1}" if count else f"{root}.par"
            words = [
                "-f",
                start,
                f"{root}.tim",
                "-nobs",
                "500",
                "-npsr",
                "1",
                "-outpar",
                f"{root}.tempo2{count}",
            ]
            subprocess.run([flags.tempo2, *words], cwd=folder, capture_output=True, input="", check=False)
        for program in ("tempo2", "PINT"):
            verdicts = {root.name: judge(root, program) for root in roots}
            failed = [name for name, (has_converged, _) in verdicts.items() if not has_converged]
            most = max(moved for _, moved in verdicts.values())
            print(
                f"{program}: {len(roots) - len(failed)} of {len(roots)}, moved by up to {most:.1f} errors",
                *failed,
            )
            targets[f"{program} converges on each"] = not failed
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
