"""The same as ``flatland-lab benchmark``. Its settings are in conf/benchmark.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("benchmark")
