"""Running the chains for as long as they need."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.common.parallel import parallel_map, progress
from krimi.imputation.diagnostics.convergence import convergence_table, is_unconverged
from krimi.imputation.joint.model.cells import ObservedCells
from krimi.imputation.joint.prediction import Snapshot
from krimi.imputation.joint.sampler.chain import Chain
from krimi.imputation.joint.sampler.monitor import Monitor

_CELLS_OF_A_SMALL_PANEL = 2_000
_CELLS_OF_A_LARGE_PANEL = 10_000


@dataclass(frozen=True)
class Schedule:
    """After the warm-up, chains run in stages of `sweeps`, until they mix well or `stages` are done."""

    warmup: int
    sweeps: int
    stages: int
    spare_stages: int = 0
    """These follow only while so much mixes poorly that there would be a warning."""

    @classmethod
    def of(cls, cell_count: int, warmup: int, sweeps: int | None) -> "Schedule":
        """Without given `sweeps`, large panels get fewer: these cost more, and mix better."""
        usual = int(np.clip(250 * (cell_count / _CELLS_OF_A_SMALL_PANEL) ** -0.15, 120, 250))
        if sweeps is not None:
            return cls(warmup, sweeps, 1)
        return cls(warmup, usual, *((2, 4) if cell_count > _CELLS_OF_A_LARGE_PANEL else (5, 15)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the chains have found."""

    snapshots: list[Snapshot]
    traces: dict[str, FloatArray]
    """Chains x sweeps."""
    gross_probability: FloatArray
    """Surveyed regions x products."""


class Observer(Protocol):
    """What is kept of a chain: every sweep's `read`, the mean `tally`, and a `snapshot` for each draw."""

    def read(self, chain: Any) -> dict[str, float]: ...

    def tally(self, chain: Any) -> np.ndarray: ...

    def snapshot(self, chain: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class _Segment:
    chain: Any
    snapshots: list[Any]
    records: list[dict[str, float]]
    mean_tally: FloatArray


def sample(
    chains: list[Chain], cells: ObservedCells, schedule: Schedule, m: int, n_jobs: int | None
) -> Posterior:
    snapshots, traces, gross_shares = run_chains(chains, Monitor(cells), schedule, m, n_jobs)
    probability = np.zeros(cells.values.shape)
    probability[cells.observed] = gross_shares.mean(axis=0)
    return Posterior(snapshots, traces, probability)


def run_chains(
    chains: list[Any],
    observer: Observer,
    schedule: Schedule,
    m: int,
    n_jobs: int | None,
    one_posterior: bool = True,
) -> tuple[list[Any], dict[str, FloatArray], FloatArray]:
    """`m` snapshots spread evenly over the chains and their sweeps, the traces, each chain's mean tally.

    Without `one_posterior`, each chain has a model of its own, and is judged around its own mean.
    """
    advance = partial(_run_stage, observer, schedule, -(-m // len(chains)))
    histories: list[list[_Segment]] = [[] for _ in chains]
    for done in range(1, schedule.stages + schedule.spare_stages + 1):
        for history, stage in zip(histories, parallel_map(advance, chains, n_jobs=n_jobs), strict=True):
            history.append(stage)
        chains = [history[-1].chain for history in histories]
        records = [[record for stage in history for record in stage.records] for history in histories]
        traces = {name: np.array([[each[name] for each in row] for row in records]) for name in records[0][0]}
        if not one_posterior:
            traces = {
                name: trace - trace.mean(axis=1, keepdims=True) + trace.mean()
                for name, trace in traces.items()
            }
        table = convergence_table(traces)
        if not (table["poor"].any() if done < schedule.stages else is_unconverged(table)):
            break
    stride = len(histories[0])
    kept = [
        [each for stage in history for each in stage.snapshots][stride - 1 :: stride] for history in histories
    ]
    tallies = np.array([np.mean([stage.mean_tally for stage in history], axis=0) for history in histories])
    return [snapshot for turn in zip(*kept, strict=True) for snapshot in turn][:m], traces, tallies


def _run_stage(observer: Observer, schedule: Schedule, draws: int, chain: Any) -> _Segment:
    # A worker's arrays may be read-only, and a cluster may run a task twice.
    chain = deepcopy(chain, {id(chain.basis): chain.basis})
    sweeps = max(schedule.sweeps, draws)
    wanted = set(np.arange(draws) * sweeps // draws)
    snapshots, records, total = [], [], np.zeros(())
    for remaining in progress(range(max(schedule.warmup - chain.sweeps, 0) + sweeps)[::-1], "Sampling"):
        chain.sweep()
        if remaining < sweeps:
            records.append(observer.read(chain))
            total = total + observer.tally(chain)
        if remaining in wanted:
            snapshots.append(observer.snapshot(chain))
    return _Segment(chain, snapshots, records, total / sweeps)
