"""A Ray cluster of two nodes on one machine. Run by test_two_nodes.py, in a network namespace of its own.

    python two_nodes.py FOLDER JOBS

The second node gets another namespace. One cable joins the two, and neither has a route to anywhere else. Each has its
own working, cache and temporary folder, and the second cannot see those of the first.

Each of JOBS is the arguments of a command, and after how many uses of the network the second node is killed, if at all.
"""

import json
import os
import secrets
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

HEAD, PORT = "10.77.0.1", 6379
SCRIPTS = Path(__file__).parents[2] / "scripts"
PATIENCE = 600


def environment_of(node):
    own = {"FLATLAND_LAB_CACHE": node / "cache", "TMPDIR": node / "tmp", "USES": node / "uses"}
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    return inherited | {key: str(path) for key, path in own.items()} | {"RAY_USAGE_STATS_ENABLED": "0"}


def serve(address, *options):
    """``ray start``, without the server that asks cloud providers where it runs."""
    from ray.scripts.scripts import start

    resources = "--num-cpus=1", "--num-gpus=0", '--resources={"TPU":0}', f"--object-store-memory={2**28}"
    with patch("ray._private.node.Node.start_api_server"):
        start([f"--node-ip-address={address}", *resources, *options, "--disable-usage-stats"], standalone_mode=False)
    print("ready", flush=True)
    signal.pause()


@contextmanager
def second_node(folder, number):
    """Each gets a new cable. It has a process namespace too, so that all its processes end at one blow."""
    here, there, subnet = f"here{number}", f"there{number}", f"10.77.{number}"
    script = f"""
        echo apart; read cable
        ip link set lo up; ip address add {subnet}.2/24 dev {there}; ip link set {there} up
        ip route add {HEAD} via {subnet}.1
        mount -t tmpfs hidden {folder / "head"}; mount -t tmpfs own /dev/shm
        {sys.executable} {__file__} serve {subnet}.2 --address={HEAD}:{PORT}
    """
    command = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child", "sh", "-ec", script]
    options = {"cwd": folder / "other" / "work", "env": environment_of(folder / "other"), "text": True}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as node:
        try:
            assert node.stdout.readline() == "apart\n"
            ip(f"link add {here} type veth peer name {there} netns {node.pid}")
            ip(f"address add {subnet}.1/24 dev {here}")
            ip(f"link set {here} up")
            print(file=node.stdin, flush=True)
            assert "ready\n" in node.stdout, "the second node did not start"
            yield node
        finally:
            node.kill()


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


def uses(node):
    return (node / "uses").stat().st_size if (node / "uses").exists() else 0


def play(folder, number, arguments, kill_after):
    """Returns how often the second node ran the network, and how often the first did after the second's end."""
    head, other = folder / "head", folder / "other"
    (other / "uses").unlink(missing_ok=True)
    command = [sys.executable, SCRIPTS / f"{arguments[0]}.py", *arguments[1:], "executor=ray"]
    with second_node(folder, number) as node:
        options = {"cwd": head / "work", "env": environment_of(head)}
        job = subprocess.Popen([*command, f"executor.address={HEAD}:{PORT}"], **options)
        deadline = time.monotonic() + PATIENCE
        while job.poll() is None and (kill_after is None or uses(other) < kill_after) and time.monotonic() < deadline:
            time.sleep(0.02)
        node.kill()
        before = uses(head)
        assert job.wait(PATIENCE) == 0
    wait_for_nodes(1)
    return uses(other), uses(head) - before


def wait_for_nodes(alive):
    from ray._raylet import GcsClient

    client = GcsClient(address=f"{HEAD}:{PORT}")
    while sum(node.state == node.ALIVE for node in client.get_all_node_info().values()) != alive:
        time.sleep(0.5)


def main(folder, jobs):
    os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # every node of a cluster needs the same one
    ip(f"address add {HEAD}/32 dev lo")
    options = "--head", f"--port={PORT}", "--include-dashboard=false"
    start = [sys.executable, __file__, "serve", HEAD, *options]
    environment = environment_of(folder / "head")
    with subprocess.Popen(start, cwd=folder / "head", env=environment, stdout=subprocess.PIPE, text=True) as head:
        try:
            assert "ready\n" in head.stdout, "the head did not start"
            seen = [play(folder, number, *job) for number, job in enumerate(jobs, 1)]
        finally:
            head.kill()
    (folder / "seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(*sys.argv[2:])
    else:
        main(Path(sys.argv[1]), json.loads(sys.argv[2]))
