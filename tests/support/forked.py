"""Child processes that start at once, as forks of a server that has imported the libraries.

A real start takes over a second, and the tests start hundreds of children. The tests of processes
themselves, and all tests on Windows, use the real start.
"""

import json
import multiprocessing
import os
import subprocess
import sys
from multiprocessing import forkserver, reduction
from unittest import mock

from crossval.running.process import serve

IS_AVAILABLE = sys.platform == "linux"
_PRELOADED = ["crossval.running.fork_server", "solvers.problem.feasibility", "solvers.problem.islr"]


class _Descriptor:
    """A file descriptor that is passed on to the fork."""

    def __init__(self, number):
        self.number = number

    def __reduce__(self):
        return _detached, (reduction.DupFd(self.number),)  # which Windows lacks


def _detached(duplicate):
    return duplicate.detach()


class ForkedChild:
    """Stands in for the `subprocess.Popen` of `crossval.running.process.Child`."""

    def __init__(self, command, env, **_):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([*_PRELOADED, "crossval.toolkit"])
        with mock.patch.dict(os.environ, env):  # the libraries read their thread limits on import
            forkserver.ensure_running()
        (requests, to_child), (from_child, replies) = os.pipe(), os.pipe()
        streams = [_Descriptor(number) for number in (requests, replies, 2)]
        arguments = streams, env, os.getcwd(), json.loads(command[-2]), command[-1]  # noqa: PTH109
        self._process = context.Process(target=_serve, args=arguments)
        self._process.start()
        os.close(requests)
        os.close(replies)
        self.pid = self._process.pid
        self.stdin, self.stdout = os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb")

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self._process.exitcode is None:
            raise subprocess.TimeoutExpired("a forked child", timeout)
        return self._process.exitcode


def _serve(streams, environment, folder, path, module):
    os.setsid()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        if stream > 2:
            os.close(stream)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.path[:] = path
    serve(module)
