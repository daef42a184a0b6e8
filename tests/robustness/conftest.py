import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, and an empty temporary folder beside it, in place of the user's."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("FLATLAND_LAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr("tempfile.tempdir", None)
    return tmp_path / "cache"
