import pytest


@pytest.fixture
def network_cache(tmp_path, monkeypatch):
    """An empty cache, in place of the user's and of the railways that are shipped."""
    monkeypatch.setattr("flatland_rl_lab.scenarios.generators.network_cache._shipped_arrays", dict)
    monkeypatch.setenv("FLATLAND_LAB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "networks"
