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
