"""What the programs share: one-dash flags, and errors of one line. Nothing here imports numpy."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from ..errors import InputError
from ..version import __version__

EXIT_FAILURE = 1
EXIT_USAGE = 2
EXIT_INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it
EXIT_BROKEN_PIPE = 141  # 128 + SIGPIPE


class Parser(argparse.ArgumentParser):
    """A parser for PRESTO's style of flags. It has `-h`, `-help` and `-version` already.

    `advice` tells, by flag, what to do about another program's flags, where a like spelling would mislead.
    """

    def __init__(
        self,
        prog: str,
        description: str | None = None,
        advice: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> None:
        self._advice = advice or {}
        settings.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(prog=prog, description=description, add_help=False, allow_abbrev=False, **settings)
        # argparse's own pattern has no exponent, and would take the value in `-baryv -1e-4` for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)
        self.add_argument("-h", "-help", "--help", action="help", help="show this help and exit")
        self.add_argument(
            "-version",
            "--version",
            action="version",
            version=f"{prog} (presto_hmm) {__version__}",
            help="show the version and exit",
        )

    def parse_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """Parse flags and file names in any order."""
        words = list(sys.argv[1:] if args is None else args)
        before_files = words[: words.index("--")] if "--" in words else words
        self._refuse_foreign_flags(before_files)
        for word in before_files:
            self._check_flag(word)
        if "--" in words:  # The intermixed parser loses this marker
            return super().parse_args(words, namespace)
        return self.parse_intermixed_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        """End with one line and status 2."""
        report(self.prog, f"{message} (see {self.prog} -h)")
        raise SystemExit(EXIT_USAGE)

    def _refuse_foreign_flags(self, words: Sequence[str]) -> None:
        """Advise on all at once, so that one edit mends a command."""
        flags = dict.fromkeys(re.sub("^--", "-", word.partition("=")[0]) for word in words)
        if lines := [f"unknown flag {flag}: {self._advice[flag]}" for flag in flags if flag in self._advice]:
            self.error(". Also ".join(lines))

    def _check_flag(self, word: str) -> None:
        """Refuse a flag that is not spelt in full: `allow_abbrev` leaves one-dash flags open to guessing."""
        flag = word.partition("=")[0]
        known = self._option_string_actions
        if re.fullmatch(r"--?[A-Za-z][\w-]*", flag) is None or flag in known:
            return
        if not self._negative_number_matcher.match(word):
            import difflib

            close = difflib.get_close_matches(flag.lower(), known, n=1)
            self.error(f"unknown flag {flag}" + (f"; did you mean {close[0]}?" if close else ""))


def finite(text: str) -> float:
    """An argument type: any finite number."""
    return _number(text, float, math.isfinite, "a finite number")


def positive(text: str) -> float:
    """An argument type: a finite number above zero."""
    return _number(text, float, lambda value: 0 < value < math.inf, "a number above 0")


def non_negative(text: str) -> float:
    """An argument type: a finite number from zero up."""
    return _number(text, float, lambda value: 0 <= value < math.inf, "a number of 0 or more")


def positive_int(text: str) -> int:
    """An argument type: a whole number from one up."""
    return int(_number(text, int, lambda value: value > 0, "a whole number above 0"))


def non_negative_int(text: str) -> int:
    """An argument type: a whole number from zero up."""
    return int(_number(text, int, lambda value: value >= 0, "a whole number of 0 or more"))


def _number(text: str, parse: Callable[[str], float], allowed: Callable[[float], bool], wanted: str) -> float:
    with suppress(ValueError):
        if allowed(value := parse(text)):
            return value
    raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")


def describe(error: BaseException) -> str:
    """The cause of a failure, in words for a user."""
    if isinstance(error, MemoryError):
        return f"out of memory: {error}" if str(error) else "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    return str(error)


def escaped(text: object) -> str:
    """Text on one line, whatever a file's name holds, and without codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def report(prog: str, message: str, kind: str = "error") -> None:
    """Print `prog: kind: message` on stderr."""
    print(f"{prog}: {kind}: {escaped(message)}", file=sys.stderr)


def say(line: str) -> None:
    """Print a line, in what letters the terminal can show."""
    encoding = sys.stdout.encoding or "utf-8"
    print(escaped(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def guard(prog: str, work: Callable[[], int | None]) -> int:
    """Run a program's body, parsing included, and return its exit status. Only a bug gives a traceback."""
    try:
        try:
            status = work() or 0
        except SystemExit as stop:
            if isinstance(stop.code, str):
                raise InputError(stop.code) from None
            status = stop.code or 0
        sys.stdout.flush()  # A closed pipe or a full disk shows here, and not as the interpreter exits
    except BrokenPipeError:
        _discard_output()
        return EXIT_BROKEN_PIPE
    except (InputError, OSError, MemoryError) as error:
        report(prog, describe(error))
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return EXIT_FAILURE
    except KeyboardInterrupt:
        print(f"{prog}: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    return status


def _discard_output() -> None:
    """Point stdout at the null device, or the interpreter's last flush fails again, aloud."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as null:
        os.dup2(null.fileno(), sys.stdout.fileno())
