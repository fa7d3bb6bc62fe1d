from algo import beam


def solve(instance, positions, seed):
    from .settings import TAPER

    return beam(instance, positions, TAPER)
