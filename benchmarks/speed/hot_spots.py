"""Where the default search spends its time on the paper's file, and whether those kernels are vectorised.

    python -m benchmarks.speed.hot_spots [-nsamp 8e7]

The kernels are compiled afresh, since numba keeps no assembly for those that it loads. The last column is
the share of a kernel's floating-point instructions that work on whole vectors, on x86 or ARM.
"""

import argparse
import cProfile
import os
import pstats
import re
import sys
import tempfile
from pathlib import Path

#: x86 marks packed and scalar instructions with p and s. ARM's vector registers start with v.
ARITHMETIC = (
    r"^\s+v?(?:add|sub|mul|max|min|fn?m(?:add|sub)\d+)([ps])[sd]\s"
    r"|^\s+f(?:add|sub|mul|ml[as]|madd)\s+(\w)"
)


def vector_share(filename: str, name: str) -> str:
    for module in [module for key, module in sys.modules.items() if key.startswith("presto_hmm")]:
        if module.__file__ == filename and hasattr(kernel := getattr(module, name, None), "inspect_asm"):
            kinds = re.findall(ARITHMETIC, "".join(kernel.inspect_asm().values()), re.MULTILINE)
            return f"{sum(x86 == 'p' or arm == 'v' for x86, arm in kinds) / max(len(kinds), 1):.0%}"
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-nsamp", type=float, default=8e7)
    nsamp = round(parser.parse_args().nsamp)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = os.environ["PRESTO_HMM_CACHE"] = folder  # Before numba is imported
        import numpy as np

        from presto_hmm import search_series, simulate_series
        from scenes.cases import CASES, DT

        series = simulate_series(nsamp, DT, CASES[0].draw([25.0], np.random.default_rng(1)), 1)
        search_series(series)  # To compile
        profile = cProfile.Profile()
        profile.runcall(search_series, series, overwrite=True)
    rows = pstats.Stats(profile).stats
    total = sum(row[2] for row in rows.values())
    for (filename, _, name), row in sorted(rows.items(), key=lambda entry: -entry[1][2])[:15]:
        print(f"{row[2] / total:6.1%}  {Path(filename).name:16}{name[-50:]:52}{vector_share(filename, name)}")


if __name__ == "__main__":
    main()
