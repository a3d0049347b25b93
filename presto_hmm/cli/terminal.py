"""The progress bar of the programs, and the lines that must not collide with it."""

import contextlib
import sys
import threading
import time
from typing import Any, Self

from .common import report

BAR_DELAY = 1.0  # s. Work that ends sooner gets no bar.
LOG_INTERVAL = 60.0  # s between the lines that stand in for the bar in a log


class Terminal:
    """On a TTY, one bar: over the files, or the stages of the only one. In a log, a line now and then."""

    def __init__(self, prog: str, files: int = 1) -> None:
        self._prog = prog
        self._lock = threading.Lock()  # A search reports from its threads, and Dask from its own
        self._said_compiling = False
        self._bar: Any = None
        self.fraction = 0.0  #: The last that `progress` was given
        self._started = self._logged = time.monotonic()
        if files and sys.stderr.isatty():
            from tqdm import tqdm

            stages = "{desc:<14}{percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left"
            style = {"bar_format": stages, "delay": BAR_DELAY} if files == 1 else {"unit": "file"}
            self._bar = tqdm(total=files, leave=False, dynamic_ncols=True, miniters=0, smoothing=0, **style)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def has_bar(self) -> bool:
        """False in a log."""
        return self._bar is not None

    def report(self, message: str, kind: str) -> None:
        """Print one line on stderr, above the bar."""
        with self._lock:
            shown = self._bar is not None and self._bar.last_print_t >= self._bar.start_t + self._bar.delay
            with self._bar.external_write_mode(file=sys.stderr) if shown else contextlib.nullcontext():
                report(self._prog, message, kind)

    def compiling(self) -> None:
        """Explain the wait, the first time that any worker compiles."""
        with self._lock:
            said, self._said_compiling = self._said_compiling, True
        if not said:
            self.report(
                "compiling for this machine; it takes up to a minute, and is kept for later runs", "note"
            )

    def progress(self, stage: str, fraction: float) -> None:
        """Show how far the only file has got."""
        self.fraction = fraction
        if self._bar is not None:
            with self._lock:
                self._bar.set_description_str(stage, refresh=False)
                self._bar.update(min(max(fraction, self._bar.n), 1.0) - self._bar.n)
        elif 0.0 < fraction < 1.0 and (now := time.monotonic()) > self._logged + LOG_INTERVAL:
            self._logged, left = now, (now - self._started) * (1.0 - fraction) / fraction
            self.report(f"{stage}: {fraction:.0%} done, about {max(left / 60.0, 1.0):.0f} min left", "note")

    def file_done(self) -> None:
        """Count one file of several."""
        if self._bar is not None:
            with self._lock:
                self._bar.update(min(1, self._bar.total - self._bar.n))
