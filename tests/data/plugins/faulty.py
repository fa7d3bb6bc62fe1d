"""Plug-ins that go wrong in each way that a user's can."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def steered(instance, positions, seed):
    print("chatter about λ that must not reach standard output")
    beam = np.exp(2j * np.pi * positions * np.sin(np.radians(instance.target_deg)))
    return np.tile(beam[:, None], instance.n_elements) / 4, positions


def raises(instance, positions, seed):
    raise ValueError("=cmd <script>alert(1)</script> | 50% & \\input{x}_$")


def hangs(instance, positions, seed, pid_file=None):
    if pid_file:
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(3600)"])
        Path(f"{pid_file}.partial").write_text(str(helper.pid))
        Path(f"{pid_file}.partial").rename(pid_file)
    time.sleep(3600)


def waits(instance, positions, seed, log):
    with Path(log).open("a") as file:
        file.write("started\n")
    time.sleep(3600)


def dies(instance, positions, seed):
    os._exit(7)


def exits(instance, positions, seed):
    sys.exit(0)


def not_a_number(instance, positions, seed):
    return np.full(instance.shape, np.nan), positions


def wrong_shape(instance, positions, seed):
    return np.ones((3, 3)), positions


def nothing(instance, positions, seed):
    return None


def moves_a_fixed_array(instance, positions, seed):
    return steered(instance, positions / 2, seed)


def rigs_the_instance(instance, positions, seed):
    instance.users[0].gains[:] *= 1e6
    object.__setattr__(instance, "qos_db", -300.0)
    return steered(instance, positions, seed)
