"""What the installed package offers, as plain values.

`python tests/helpers/interface.py` prints it. Run under a release, that gives a file for tests/frozen.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

from astropy.table import Table

import presto_hmm

PROGRAMS = ("search", "fold", "sift", "inject", "confirm")

#: One use of each kind of output
SESSION = """\
inject -o obs -T 40 -dt 0.001 -f 123.4 -snr 40 -width 0.5 -seed 1
search obs.dat -flo 100 -fhi 150
search obs.dat -paper -nseg 8 -fap 1e-4 -noplot -outdir paper
sift obs_HMM.ecsv
fold beam_sifted.ecsv -export pulsarx -export prepfold_multi
sift -beams -o beams beam_sifted.ecsv
inject -o later -T 40 -dt 0.001 -f 123.4 -snr 40 -width 0.5 -seed 2 -mjd 60001
confirm obs_HMM.ecsv later.dat
"""


def parameters(function):
    """The name, kind and default of each. Of a default that is no plain value, only that there is one."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "optional"

    found = inspect.signature(function).parameters.values()
    return {parameter.name: f"{parameter.kind.name} {default(parameter.default)}" for parameter in found}


def members(kind):
    """The public methods of a class with their parameters, and its properties and fields with None."""
    found = {field.name: None for field in dataclasses.fields(kind)}
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_"):
            found[name] = parameters(member) if inspect.isfunction(member) else None
    return found


def public_name(name):
    value = getattr(presto_hmm, name)
    record = {"module": value.__module__, "defined_as": value.__name__}
    if inspect.isclass(value) and issubclass(value, Exception):
        return record | {"bases": [base.__name__ for base in value.__mro__]}
    return record | {
        "parameters": parameters(value),
        "members": members(value) if inspect.isclass(value) else {},
    }


def run(program, *words):
    """What a program prints. It must succeed."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert importlib.import_module(f"presto_hmm.cli.{program}").run_program(words) == 0
    return out.getvalue()


def flags(program):
    """Each flag in a program's help, and whether it takes a value."""
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", run(program, "-h"), re.MULTILINE)
    spellings = [spelling.split() for entry in entries for spelling in entry.split(", ")]
    return {words[0]: len(words) > 1 for words in spellings}


def outputs(folder):
    """The files that the session leaves, and the columns and the metadata keys of its tables."""
    with contextlib.chdir(folder):
        for line in SESSION.splitlines():
            run(*line.split())
    tables = {}
    for path in sorted(folder.rglob("*.ecsv")):
        name, table = str(path.relative_to(folder)), Table.read(path)
        parts = [part for part in ("header", "options") if part in table.meta]
        keys = [*table.meta, *(f"{part}.{key}" for part in parts for key in table.meta[part])]
        columns = {
            column.name: f"{column.dtype.kind} {column.unit or ''}".strip() for column in table.itercols()
        }
        tables[name] = {"columns": columns, "keys": keys}
    files = sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    return {"files": files, "tables": tables}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        offered = {
            "names": {name: public_name(name) for name in presto_hmm.__all__ if name != "__version__"},
            "flags": {program: flags(program) for program in PROGRAMS},
            **outputs(Path(scratch)),
        }
    print(json.dumps(offered, indent=1))
