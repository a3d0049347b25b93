"""Exact arrival times, and what tempo2 and PINT make of them. Neither needs a network for this."""

import json
import os
import subprocess
from decimal import Decimal

import numpy as np
from scipy.optimize import brentq

#: Barycentric times need no clock files, and astropy's built-in planets stand in for a downloaded ephemeris
PINT_RESIDUALS = """
import json, sys
import astropy.utils.data, astropy.utils.iers
astropy.utils.data.conf.allow_internet = False
astropy.utils.iers.conf.auto_download = False
import pint.fitter, pint.logging, pint.models, pint.residuals, pint.toa
pint.logging.setup(level="ERROR")

answers = []
for par, tim in zip(sys.argv[2::2], sys.argv[3::2]):
    model = pint.models.get_model(par)
    toas = pint.toa.get_TOAs(tim, ephem="builtin", include_bipm=False, planets=False)
    if sys.argv[1] == "fit":
        fitter = pint.fitter.WLSFitter(toas, model)
        fitter.fit_toas(maxiter=3)
        model = fitter.model
    answers.append(pint.residuals.Residuals(toas, model).phase_resids.value.astype(float).tolist())
print(json.dumps(answers))
"""


def arrival_times(spin, epoch, orbit, duration, count=120):
    """When whole turns arrive, in s after the first sample. It shares no code with the package."""

    def turns(emitted):
        return np.polynomial.Polynomial(
            [0.0, *(term / np.prod(np.arange(1.0, n + 2)) for n, term in enumerate(spin))]
        )(emitted - epoch)

    def delay(emitted):
        if orbit is None:
            return 0.0
        omega = np.radians(orbit.omega)
        mean = 2.0 * np.pi * (emitted - orbit.tasc) / orbit.pb - omega
        anomaly = brentq(lambda e: e - orbit.ecc * np.sin(e) - mean, mean - 1.0, mean + 1.0, xtol=1e-14)
        true = 2.0 * np.arctan(np.sqrt((1.0 + orbit.ecc) / (1.0 - orbit.ecc)) * np.tan(anomaly / 2.0))
        return orbit.x * (1.0 - orbit.ecc * np.cos(anomaly)) * np.sin(true + omega)

    times = []
    for near in np.linspace(0.0, duration, count):
        whole, period = np.rint(turns(near)), 1.0 / spin[0]
        emitted = brentq(lambda t, n=whole: turns(t) - n, near - period, near + period, xtol=1e-12)
        times.append(emitted + delay(emitted))
    return np.array(times)


def write_tim(path, header, seconds):
    """Times after a header's first sample, as arrivals at the barycentre and at infinite frequency."""
    start = header.mjd_day + Decimal(header.mjd_fraction)
    lines = [f" toa{n} 0.0 {start + Decimal(time) / 86400:.15f} 10.0 @" for n, time in enumerate(seconds)]
    path.write_text("\n".join(["FORMAT 1", *lines]) + "\n")
    return path


def tempo2_residuals(tempo2, par, tim, fit=False):
    """In turns."""
    command = [tempo2, "-f", par.name, str(tim), "-nobs", "2000", "-npsr", "1"]
    command += ["-output", "general2", "-s", "turns {post_phase}\n" if fit else "turns {pre_phase}\n"]
    command += [] if fit else ["-nofit"]
    run = subprocess.run(command, cwd=par.parent, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    turns = [float(line.split()[1]) for line in run.stdout.splitlines() if line.startswith("turns ")]
    assert run.returncode == 0 and turns, run.stdout + run.stderr
    return np.array(turns)


def pint_residuals(pint_python, pairs, fit=False):
    """In turns, for each .par and .tim. PINT is slow to start, so it takes them all at once."""
    files = [str(path) for pair in pairs for path in pair]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [pint_python, "-c", PINT_RESIDUALS, "fit" if fit else "keep", *files]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return [np.array(turns) for turns in json.loads(run.stdout.splitlines()[-1])]
