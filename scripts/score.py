"""The same as ``flatland-lab score``. Its settings are in conf/score.yaml."""

from flatland_rl_lab.cli import run

if __name__ == "__main__":
    run("score")
