"""The same as ``flatland-lab solve``. Its settings are in conf/solve.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("solve")
