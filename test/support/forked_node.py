"""A node as a process of its own, forked from one that has already made the imports.

The imports are most of the time that an executable takes to start. All that follows is real: the
node's `main`, its arguments, its signals and DDS. Only Python's own start and exit are left out.
"""

import importlib
import multiprocessing
import os
import signal
import sys
import threading

REPORT_PERIOD = 0.1  # seconds between diagnostics, since tests spend their time waiting for them
_GRACE = 15  # seconds between asking a process to end and killing it

_server = multiprocessing.get_context("forkserver")
_server.set_forkserver_preload(
    [f"sgsa_ros.nodes.{name}" for name in ("controller", "plant", "monitor")]
)


class ForkedNode:
    """Runs sgsa_NAME, with as much of `subprocess.Popen` as the tests need."""

    def __init__(self, name, ros_arguments, output):
        arguments = [f"sgsa_{name}", "--ros-args", *map(str, ros_arguments)]
        self._process = _server.Process(
            target=_run, args=(name, arguments, dict(os.environ), str(output))
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def end(self):
        self.terminate()
        self._process.join(_GRACE)
        self.kill()
        self._process.join()


def _run(name, arguments, environment, output):
    os.environ.clear()
    os.environ.update(environment)
    with open(output, "a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = arguments
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    importlib.import_module("sgsa_ros.nodes.base.diagnostics").PERIOD = REPORT_PERIOD
    sys.exit(importlib.import_module(f"sgsa_ros.nodes.{name}").main())


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os.kill(os.getpid(), signal.SIGTERM)
