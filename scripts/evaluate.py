"""The same as ``flatland-lab evaluate``. Its settings are in conf/evaluate.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("evaluate")
