"""What `hmmconfirm` is to look for: the candidate, with its neighbours and the orbits that are allowed."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..formats.ephemerides.orbit_reading import read_with_remarks
from ..formats.targets import StoredTarget, read_stored_target
from .sift_inputs import read_known_lists

#: The flags that take the place of the search's own
ORBIT_FLAGS = ("pbmin", "pbmax")


def read_source(prog: str, arguments: argparse.Namespace) -> StoredTarget:
    """The target, as its file and the flags describe it."""
    source: Path = arguments.source
    stored = read_stored_target(source, arguments.cand)
    target = replace(stored.target, known=tuple(read_known_lists(prog, arguments.known)))
    bounds = {name: value for name in ORBIT_FLAGS if (value := getattr(arguments, name)) is not None}
    if bounds:
        bounds["orbit"] = None
    if arguments.orbit is not None:
        if not target.observed:
            raise InputError(
                f"{source}: -orbit is for a search's candidate, and this is an ephemeris already"
            )
        bounds["orbit"], remarks = read_with_remarks(arguments.orbit)
        stored = stored._replace(remarks=[*stored.remarks, *remarks])
    try:
        options = replace(target.options, **bounds)
    except InputError as error:
        raise InputError(f"{source}: with these flags, {error}") from None
    orbit = target.candidate.ephemeris.orbit
    if (
        orbit
        and not target.observed
        and not (arguments.pbmin or 0.0) <= orbit.pb <= (arguments.pbmax or orbit.pb)
    ):
        raise InputError(f"{source}: its orbit, of {orbit.pb:.6g} s, is outside -pbmin and -pbmax")
    return stored._replace(target=replace(target, options=options))
