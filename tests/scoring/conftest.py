import pytest

from tests.scoring.support import small_test_set


@pytest.fixture
def small_set(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with small_test_set(tmp_path_factory.mktemp("test_set"), monkeypatch):
        yield
