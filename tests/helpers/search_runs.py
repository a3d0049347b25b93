"""Small series to search, and ways to run hmmsearch on them."""

import subprocess
import sys
import time
from dataclasses import replace

from presto_hmm.formats.dat import write_series
from presto_hmm.formats.ecsv import read_result
from presto_hmm.orbit.model import Ephemeris
from presto_hmm.simulate import Pulsar, simulate

HMMSEARCH = (sys.executable, "-m", "presto_hmm", "search")
QUICK = ("-paper", "-nseg", "8", "-fap", "1e-4", "-noplot")


def make_series(root, frequencies=(123.4,), seed=0, nsamp=1 << 15, dm=0.0):
    """Write noise with a bright steady pulsar at each frequency, and return the name of the .dat."""
    pulsars = [Pulsar(Ephemeris((frequency,)), 30.0, width=0.5) for frequency in frequencies]
    series = simulate(nsamp, 1e-3, pulsars, seed)
    write_series(root, replace(series, header=replace(series.header, dm=dm)))
    return f"{root}.dat"


def make_beam(folder, count, **settings):
    """Series that each hold a pulsar of their own."""
    return [make_series(folder / f"obs{i:02}", (103.0 + 10.0 * i,), seed=i, **settings) for i in range(count)]


def start(*arguments, **settings):
    """Start hmmsearch as the leader of a process group, as a shell does."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen([*HMMSEARCH, *map(str, arguments)], **(pipes | settings))


def finish(process):
    """The exit status and both outputs of a process."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def hmmsearch(*arguments, **settings):
    return finish(start(*arguments, **settings))


def wait_until(condition, seconds=120.0):
    """The first true value of a function."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return value


def candidates_in(folder):
    """The candidates of each table in a folder."""
    return {path.name: read_result(path).candidates for path in folder.glob("*_HMM.ecsv")}


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def errors_in(text):
    """The lines of stderr, but for the note that only a first run prints."""
    return [line for line in text.splitlines() if "note: compiling" not in line]
