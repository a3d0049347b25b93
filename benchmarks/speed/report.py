"""The size of a report, and how soon a browser makes it usable. It needs Playwright and chromium.

    python -m benchmarks.speed.report [-sources 1000]

Each source is a binary with a fold of the largest size, and shows in 25 of 200 trials. The page is usable
when it has answered a key by showing the next source.
"""

import argparse
import dataclasses
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets, run
from benchmarks.speed.sift import HEADER, candidate, noisy_fold, random_orbit
from scenes.browser import chromium

TRIALS, HALF_WIDTH, LOADS = 200, 12, 5


def write_report(folder: Path, count: int) -> Path:
    rng = np.random.default_rng(1)
    trials: list[list[hmm.Candidate]] = [[] for _ in range(TRIALS)]
    for freq in np.geomspace(401.0, 799.0, count):  # No two are harmonics
        found = candidate(hmm.Ephemeris((freq,), 0.0, random_orbit(rng)), 0.0)
        fold, best = noisy_fold(rng), rng.integers(2 * HALF_WIDTH, TRIALS - HALF_WIDTH)
        for offset in range(-HALF_WIDTH, HALF_WIDTH + 1):
            sigma = 25.0 - 1.5 * abs(offset)
            trials[best + offset].append(
                dataclasses.replace(found, sigma=sigma, snr=sigma + 3.0, binned=fold)
            )
    for trial, candidates in enumerate(trials):
        header = dataclasses.replace(HEADER, dm=0.1 * trial)
        result = hmm.SearchResult(header=header, options=hmm.SearchOptions(), candidates=tuple(candidates))
        hmm.write_result(folder / f"{trial}_HMM.ecsv", result)
    run(sys.executable, "-m", "presto_hmm", "sift", *folder.iterdir(), cwd=folder)
    return folder / "beam_report.html"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-sources", type=int, default=1000)
    arguments = parser.parse_args()
    loads, work = [], []
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        report = write_report(Path(name), arguments.sources)
        megabytes = report.stat().st_size / 1e6
        for _ in range(LOADS):
            page = browser.new_page(viewport={"width": 1920, "height": 1080})
            start = time.perf_counter()
            page.goto(report.as_uri())
            page.keyboard.press("d")
            page.wait_for_selector("tbody tr:nth-child(2)[aria-selected]")
            loads.append(time.perf_counter() - start)
            session = page.context.new_cdp_session(page)
            session.send("Performance.enable")
            metrics = {
                each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]
            }
            work.append(metrics["ProcessTime"])
            count = page.locator("tbody tr").count()
            start = time.perf_counter()
            for key in "u" * 20:
                page.keyboard.press(key)
            page.wait_for_selector("tbody tr:nth-child(22)[aria-selected]")
            step = (time.perf_counter() - start) / 20
            page.close()
    seconds = statistics.median(loads)
    print(
        f"{count} sources: {megabytes:.1f} MB, usable after {seconds:.2f} s (the slowest of {LOADS} loads: "
        f"{max(loads):.2f} s) and {statistics.median(work):.2f} s of the renderer's CPU, "
        f"and {1e3 * step:.0f} ms to label one and show the next"
    )
    return report_targets({"under 20 MB": megabytes < 20.0, "usable within 2 s": seconds < 2.0})


if __name__ == "__main__":
    sys.exit(main())
