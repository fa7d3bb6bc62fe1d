"""A child process that compiles the kernels of the radar proof, and then waits to be killed."""

from importlib import import_module

from crossval.running.process import Receive, Send


def main(receive: Receive, reply: Send) -> None:
    import_module("solvers.certificate.rail.batches")
    receive()
