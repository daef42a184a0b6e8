import sys

import pytest

from flatland_rl_lab import cli


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run ``flatland-lab`` in an empty folder. Returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["flatland-lab", *map(str, arguments)])
        try:
            cli.main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        printed = "".join(capsys.readouterr())
        return (1, printed + status) if isinstance(status, str) else (status, printed)

    return run
