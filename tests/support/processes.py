"""Commands and Dask clusters in processes of their own."""

import socket
import subprocess
import sys
from contextlib import contextmanager


def command(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def dask_cluster(folder):
    port, quiet = (
        free_port(),
        {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
    )
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", str(port), *local], **quiet)]
    processes += [
        subprocess.Popen(
            [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], **quiet
        )
        for _ in range(2)
    ]
    try:
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
