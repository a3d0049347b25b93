"""The flags and the error handling that the programs share."""

import os
import subprocess
import sys

import pytest

from presto_hmm.cli.common import Parser, finite, guard, positive_int
from presto_hmm.errors import InputError


def parse(line):
    parser = Parser("prog")
    parser.add_argument("files", nargs="+")
    parser.add_argument("-baryv", type=finite)
    parser.add_argument("-sigma", type=float)
    parser.add_argument("-ncpus", type=positive_int)
    parser.add_argument("-o")
    return parser.parse_args(line.split())


def test_negative_numbers_are_values_and_files_may_stand_among_flags():
    flags = parse("a -baryv -1e-4 b -sigma -5 -ncpus=2 c")
    assert (flags.files, flags.baryv, flags.sigma, flags.ncpus) == (["a", "b", "c"], -1e-4, -5, 2)
    assert parse("a -sigma -inf").sigma == float("-inf")


def test_two_dashes_let_a_file_name_begin_with_one():
    assert parse("-sigma 1 -- -odd.dat").files == ["-odd.dat"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a -sig 3", "unknown flag -sig; did you mean -sigma?"),
        ("a --sigma 3", "did you mean -sigma?"),
        ("a -outdir", "unknown flag -outdir"),
        ("a -baryv nan", "-baryv: needs a finite number, not 'nan'"),
        ("a -ncpus 0", "-ncpus: needs a whole number above 0"),
        ("a -sigma", "-sigma: expected one argument"),
        ("", "required: files"),
    ],
)
def test_a_bad_flag_gets_one_line_and_status_2(capsys, line, cause):
    assert guard("prog", lambda: parse(line)) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and cause in err


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (InputError("two\nlines.dat: is empty"), 1, "prog: error: two\\nlines.dat: is empty\n"),
        (PermissionError(13, "Permission denied", "x"), 1, "prog: error: x: Permission denied\n"),
        (MemoryError(), 1, "prog: error: out of memory\n"),
        (KeyboardInterrupt(), 130, "prog: interrupted\n"),
    ],
)
def test_a_failure_gets_one_line(capsys, fault, status, message):
    def work():
        raise fault

    assert guard("prog", work) == status
    assert capsys.readouterr().err == message


def test_a_bug_is_not_disguised_as_bad_input():
    with pytest.raises(ZeroDivisionError):
        guard("prog", lambda: 1 // 0)


def test_a_closed_pipe_ends_the_program_quietly_and_numpy_is_never_loaded():
    code = (
        "import sys; from presto_hmm.cli.common import guard;"
        "assert 'numpy' not in sys.modules; sys.exit(guard('prog', lambda: print('row')))"
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-c", code], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
