"""Fixtures and settings for every test."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def cases() -> Path:
    """The folder of the organisers' public files, with ``round1``, ``round2`` and ``formats`` in it."""
    folder = os.environ.get("FLATLAND_LAB_CASES")
    if not folder:
        pytest.skip("needs the public Flatland files, which are not shipped: set FLATLAND_LAB_CASES to their folder")
    return Path(folder)
