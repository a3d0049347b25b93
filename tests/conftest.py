"""Fixtures for the tests that need something from outside the repository."""

import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real series, headers and zaplists."""
    folder = os.environ.get("PRESTO_HMM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set PRESTO_HMM_TEST_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def presto():
    """The folder of PRESTO's programs."""
    prepfold = shutil.which("prepfold")
    if prepfold is None:
        pytest.skip("needs PRESTO: prepfold is not on PATH")
    return Path(prepfold).parent


@pytest.fixture(scope="session")
def presto_python():
    """An interpreter that can import PRESTO's own Python package."""
    python = shutil.which(os.environ.get("PRESTO_PYTHON", ""))
    if python is None:
        pytest.skip("needs PRESTO's Python package: set PRESTO_PYTHON to an interpreter that has it")
    return python


@pytest.fixture(scope="session")
def tempo2():
    """The tempo2 program. It finds its data by the variable TEMPO2, which conda's activation sets."""
    data = os.environ.get("TEMPO2", "")
    program = shutil.which("tempo2") or shutil.which(Path(data, "../../bin/tempo2").resolve())
    if not data or program is None:
        pytest.skip("needs tempo2: set TEMPO2 to its data folder, and put the program on PATH")
    return program


@pytest.fixture(scope="session")
def pint_python():
    """An interpreter that can import PINT."""
    python = shutil.which(os.environ.get("PINT_PYTHON", ""))
    if python is None:
        pytest.skip("needs PINT: set PINT_PYTHON to an interpreter that has pint-pulsar")
    return python
