"""A prepsubband that makes its series up, so that hmmpipe's own work is tested without PRESTO.

As with the real one, a series depends a little on the other DMs of its call. A file named FAULT beside the
program holds a DM and a word for what goes wrong in the call that starts there.
"""

import os
import shlex
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

PULSAR, PULSAR_DM = 123.4, 6.0


def install(folder):
    """Make the programs, and return a PATH on which they come first. The others fail if they are run."""
    folder.mkdir()
    bodies = dict.fromkeys(("rfifind", "prepfold", "readfile", "bary"), "echo 'Error: a stand-in'; exit 3")
    bodies["prepsubband"] = f'exec {shlex.join([sys.executable, "-P", __file__, str(folder)])} "$@"'
    for name, body in bodies.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"


def prepsubband(folder, words):
    flags = dict(pairwise(words))
    dms = float(flags["-lodm"]) + float(flags["-dmstep"]) * np.arange(int(flags["-numdms"]))
    nsamp, dt = int(flags["-numout"]), 1e-3 * int(flags["-downsamp"])
    place, fault = (folder / "FAULT").read_text().split() if (folder / "FAULT").exists() else (-1, "")
    fault = fault if float(place) == dms[0] else ""
    for dm in dms:
        rng = np.random.default_rng([round(100 * dm), round(100 * dms.mean())])
        size = 0.2 / (1.0 + ((dm - PULSAR_DM) / 4.0) ** 2)
        samples = rng.standard_normal(nsamp) + size * np.sin(2.0 * np.pi * PULSAR * dt * np.arange(nsamp))
        root = f"{flags['-o']}_DM{dm:.{flags['-dmprec']}f}"
        lines = [f"Number of bins = {nsamp}", f"Width of each bin (sec) = {dt}", f"Dispersion measure = {dm}"]
        Path(f"{root}.inf").write_text("\n".join(lines + ["On/Off bin pair = 0, 99"] * (fault == "padding")))
        samples[: nsamp // 2 if fault == "short" else nsamp].astype(np.float32).tofile(f"{root}.dat")
    if fault == "hang":
        (folder / "pid").write_text(f"{os.getpid()}\n")
        time.sleep(600.0)
    if fault == "full":
        sys.exit("Error in chkfwrite(): No space left on device")
    if fault == "abort":
        os.abort()


if __name__ == "__main__":
    prepsubband(Path(sys.argv[1]), sys.argv[2:])
