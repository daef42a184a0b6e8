import pytest


@pytest.fixture
def network_cache(tmp_path, monkeypatch):
    """An empty cache, in place of the user's."""
    monkeypatch.setenv("FLATLAND_LAB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "networks"
