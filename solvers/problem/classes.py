"""Groups of resource elements that pose the same problem up to a common phase."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from solvers.problem.instance import Array, Instance


@dataclass(frozen=True, eq=False)
class Classes:
    """C classes, each described with the first user's symbol rotated to 1.

    `subcarrier` (C,), `symbols` (C, K) PSK indices, `weight` (C,) shares of the frame, and
    `member` (N,) the class of each resource element, in C order over (subcarrier, symbol).
    """

    subcarrier: Array
    symbols: Array
    weight: Array
    member: Array

    def __len__(self) -> int:
        return len(self.weight)

    def split(self, elements: Array) -> tuple["Classes", Array]:
        """Give `elements` classes apart from their fellows. Also returns each class's parent."""
        labels = self.member.copy()
        labels[elements] += len(self)
        kept, member, counts = np.unique(labels, return_inverse=True, return_counts=True)
        parent = kept % len(self)
        weight = counts / member.size
        return Classes(self.subcarrier[parent], self.symbols[parent], weight, member), parent

    def sample(self, count: int, rng: np.random.Generator) -> "Classes":
        """At most `count` classes that stand in for the frame. They describe no full design."""
        if len(self) <= count:
            return self
        # Classes are sorted by subcarrier, so even steps through the weights span the band.
        picks = np.searchsorted(
            np.cumsum(self.weight), (np.arange(count) + rng.random(count)) / count
        )
        kept, counts = np.unique(np.minimum(picks, len(self) - 1), return_counts=True)
        return Classes(self.subcarrier[kept], self.symbols[kept], counts / count, np.zeros(0, int))


@lru_cache(maxsize=4)
def merged_classes(instance: Instance) -> Classes:
    """One class for each subcarrier and symbol vector: at most Nc·M^(K-1)."""
    keys, member, counts = np.unique(
        _element_keys(instance), axis=0, return_inverse=True, return_counts=True
    )
    return Classes(keys[:, 0], keys[:, 1:], counts / instance.n_elements, member.ravel())


def separate_classes(instance: Instance) -> Classes:
    """One class for each resource element."""
    keys, count = _element_keys(instance), instance.n_elements
    return Classes(keys[:, 0], keys[:, 1:], np.full(count, 1 / count), np.arange(count))


def radar_class(instance: Instance) -> Classes:
    """A single class with no users: one beam on every resource element (Corollary 1)."""
    member = np.zeros(instance.n_elements, int)
    return Classes(np.zeros(1, int), np.zeros((1, 0), int), np.ones(1), member)


def _element_keys(instance: Instance) -> Array:
    symbols = instance.symbols.reshape(instance.n_users, -1).T
    subcarrier = np.repeat(np.arange(instance.n_subcarriers), instance.n_symbols)
    return np.column_stack([subcarrier, (symbols - symbols[:, :1]) % instance.psk_order])


def without_users(classes: Classes) -> Classes:
    return replace(classes, symbols=classes.symbols[:, :0])
