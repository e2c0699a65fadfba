"""Random streams that depend on the seed alone, never on the number of workers."""

import numbers
from typing import TypeAlias

import numpy as np

from krimi.common.errors import InputError

RandomState: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None


def seed_sequence(random_state: RandomState) -> np.random.SeedSequence:
    """A fresh seed sequence for any accepted form of `random_state`."""
    if isinstance(random_state, np.random.SeedSequence):
        # Spawning changes a sequence, so the caller's own would give another result the next time.
        return np.random.SeedSequence(random_state.entropy, spawn_key=random_state.spawn_key)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None:
        return np.random.SeedSequence()
    if isinstance(random_state, numbers.Integral) and random_state >= 0:
        return np.random.SeedSequence(int(random_state))
    raise InputError(
        f"random_state must be a whole number of at least 0, a NumPy generator or None, not {random_state!r}."
    )


def spawn_seeds(random_state: RandomState, count: int) -> list[np.random.SeedSequence]:
    """One independent seed for each of `count` tasks."""
    return seed_sequence(random_state).spawn(count)


def generator(random_state: RandomState) -> np.random.Generator:
    """A generator for any accepted form of `random_state`."""
    return np.random.default_rng(seed_sequence(random_state))
