"""The same as ``flatland-lab train``. Its settings are in conf/train.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("train")
