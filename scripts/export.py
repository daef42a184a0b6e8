"""The same as ``flatland-lab export``. Its settings are in conf/export.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("export")
