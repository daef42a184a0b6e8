"""Run a Python program in a process of its own, without the seconds that it takes to import torch and the like.

The process is forked from a server that has imported `LIBRARIES` and nothing else. So the program still imports this
project by itself, in its own order, and shares no state with the tests or with other programs. A test of
what gets imported, or of a setting that a library reads on import, needs ``subprocess``.
"""

import atexit
import functools
import gc
import json
import os
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

LIBRARIES = [
    "flatland.envs.rail_env",
    "gymnasium",
    "highspy",
    "hydra",
    "jinja2",
    "matplotlib.pyplot",
    "networkx",
    "numba",
    "pandas",
    "pettingzoo",
    "sb3_contrib",
    "tensorboard.summary",
    "torch",
    "torch._dynamo",  # which torch imports with the first optimiser
]


def run_python(script, *arguments, cwd, status=0):
    """All that ``python SCRIPT ARGUMENTS`` prints. It must end with ``status``."""
    command = [str(word) for word in (script, *arguments)]
    request = {"command": command, "folder": str(cwd), "environment": dict(os.environ)}
    server = _server()
    print(json.dumps(request), file=server.stdin, flush=True)
    ended_with, printed = json.loads(server.stdout.readline())
    assert ended_with == status, f"{command}\n{printed}"
    return printed


@functools.cache
def _server():
    server = subprocess.Popen([sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(server.communicate)  # it ends with its input
    return server


def _serve():
    """Answer each request with a child's exit status and output. The child leaves by Python's usual way out."""
    gc.set_threshold(50_000)
    for library in LIBRARIES:
        import_module(library)
    gc.freeze()
    atexit.register(gc.freeze)  # or the last garbage collection of each child would take a second
    for request in sys.stdin:
        reading, writing = os.pipe()
        child = os.fork()
        if child == 0:
            _run(**json.loads(request), output=writing)
            return
        os.close(writing)
        with os.fdopen(reading, errors="replace") as output:
            printed = output.read()
        _, wait_status = os.waitpid(child, 0)
        print(json.dumps([os.waitstatus_to_exitcode(wait_status), printed]), flush=True)


def _run(command, folder, environment, output):
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    os.dup2(output, sys.stdout.fileno())
    os.dup2(output, sys.stderr.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    script = Path(command[0]).resolve()
    sys.argv = command
    sys.path[0] = str(script.parent)
    runpy.run_path(str(script), run_name="__main__")


if __name__ == "__main__":
    _serve()
