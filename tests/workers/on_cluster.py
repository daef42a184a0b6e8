"""Run by test_ray.py as ``python on_cluster.py FOLDER COMMANDS``, in a network that has only loopback."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import ray  # before us, as in a program that uses Ray itself

from flatland_rl_lab.workers import EXECUTORS
from tests.workers.jobs import note_and_square

SCRIPTS = Path(__file__).parents[2] / "scripts"


def main(folder, settings):
    with EXECUTORS["ray"]().start(2) as workers:
        squares = workers.map([partial(note_and_square, folder, number, number == 3) for number in range(6)])
        pids = [workers.submit(os.getpid, place).result() for place in range(2)]
        address = ray.get_runtime_context().gcs_address
        commands = [Path(f"/proc/{pid}/cmdline").read_text() for pid in pids]
        servers = list(ray._private.worker._global_node.all_processes)
        workers.__exit__()  # which frees the cluster's CPUs
        for command in json.loads(settings):
            on_cluster = "executor=ray", f"executor.address={address}"
            subprocess.run([sys.executable, SCRIPTS / f"{command[0]}.py", *command[1:], *on_cluster], check=True)
    seen = {"squares": squares, "address": address, "commands": commands, "servers": servers}
    (folder / "seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
