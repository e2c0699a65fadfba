"""Running the chains for as long as they need, and keeping what they find."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.parallel import parallel_map, progress, threaded_map, worker_count
from krimi.imputation.diagnostics.convergence import convergence_table, is_unconverged
from krimi.imputation.imputer import HistoryDraws
from krimi.imputation.joint.over_time.long_series.chain import LongSeriesChain
from krimi.imputation.joint.over_time.sampler.chain import HistoryChain
from krimi.imputation.joint.over_time.sampler.monitor import HistoryMonitor

AnyChain = HistoryChain | LongSeriesChain

_NOTHING, _RECORD = -2, -1
_SWEEPS_PER_TASK = 40
_MOST_STAGES, _CELLS_FOR_A_STAGE_LESS = 4, (50_000, 200_000)
_CELLS_OF_A_LARGE_HISTORY, _SWEEPS_IF_LARGE = 800_000, 140
_SURELY_GROSS = 0.75
_DRAWS_FOR_FULL_CENTRING = 20


class _Run:
    """A chain with its sums over every second sweep after the warm-up, and its traces."""

    def __init__(self, chain: AnyChain, monitor: HistoryMonitor, seen: BoolArray) -> None:
        self.monitor = monitor
        self.chain, self.records = chain, list[dict[str, float]]()
        self.means, self.squares = np.zeros(seen.shape), np.zeros(seen.shape, np.float32)
        self.gross, self.errors = np.zeros((2, *seen.shape), np.float32)

    def record(self) -> FloatArray:
        """Returns a draw."""
        mean, draw = self.chain.complete(False), self.chain.complete(True)
        self.means += mean
        self.squares += (draw - mean) ** 2 + (mean - self.means / (len(self.records) + 1)) ** 2
        errors = self.chain.gross_errors()
        self.gross += errors != 0
        self.errors += errors
        self.records.append(self.monitor.read(draw))
        return draw


def sample(
    chains: Sequence[AnyChain],
    monitor: HistoryMonitor,
    seen: BoolArray,
    warmup: int,
    sweeps: int | None,
    m: int,
    n_jobs: int | None,
) -> tuple[HistoryDraws, FloatArray]:
    """`m` draws, spread evenly over the chains and their sweeps after the warm-up, in the chains' own axes.

    Without given `sweeps`, further stages follow while the chains mix poorly. The chains' last slopes come
    with the draws.
    """
    runs, per_chain = [_Run(chain, monitor, seen) for chain in chains], -(-m // len(chains))
    stages, kept = (1, sweeps) if sweeps is not None else _stages(seen.size, chains[0].usual_sweeps)
    draws: FloatArray = np.empty((per_chain, len(chains), *seen.shape))
    tasks = []
    for stage in range(stages):
        # A further stage replaces its share of the draws.
        places = np.arange(per_chain)[stage :: stage + 1]
        plan = _plan(0 if stage else warmup, max(kept, 2 * per_chain), places)
        parts = np.array_split(plan, -(-len(plan) // _SWEEPS_PER_TASK))
        tasks += [(part, part is parts[-1]) for part in parts]
    for part, ends_a_stage in progress(tasks, "Sampling"):
        for number, (run, found) in enumerate(_for_each(partial(_advance, part), runs, n_jobs)):
            runs[number] = run
            for place, draw in found.items():
                draws[place, number] = draw
        if ends_a_stage and not is_unconverged(convergence_table(_traces(runs))):
            break
    count = len(runs) * len(runs[0].records)
    means = np.array([run.means for run in runs]) * len(runs) / count
    variance = sum(run.squares for run in runs) / count + means.var(axis=0)
    gross, errors = np.sum([(run.gross, run.errors) for run in runs], axis=0)
    errors = np.where(gross > _SURELY_GROSS * count, errors / gross.clip(1), 0)
    mean = means.mean(axis=0)
    draws = _centred(draws.reshape(-1, *seen.shape)[:m], mean)
    slopes = np.mean([run.chain.slopes() for run in runs], axis=0)
    return HistoryDraws(draws, mean, np.sqrt(variance), _traces(runs), errors), slopes


def _traces(runs: list[_Run]) -> dict[str, FloatArray]:
    names = runs[0].records[0]
    return {name: np.array([[each[name] for each in run.records] for run in runs]) for name in names}


def _stages(cells: int, usual_sweeps: int) -> tuple[int, int]:
    """The most stages, and the sweeps of each."""
    stages = _MOST_STAGES - sum(cells > size for size in _CELLS_FOR_A_STAGE_LESS)
    return stages, min(usual_sweeps, _SWEEPS_IF_LARGE) if cells > _CELLS_OF_A_LARGE_HISTORY else usual_sweeps


def _plan(warmup: int, sweeps: int, places: IntArray) -> IntArray:
    """What follows each sweep: nothing, a record, or a record whose draw is kept at one of the `places`."""
    pairs = np.tile([_NOTHING, _RECORD], (-(-sweeps // 2), 1))
    pairs[(np.arange(len(places)) + 1) * len(pairs) // max(len(places), 1) - 1, 1] = places
    return np.r_[np.full(warmup, _NOTHING), pairs.ravel()]


def _for_each(function: Callable[[_Run], Any], runs: list[_Run], n_jobs: int | None) -> list[Any]:
    """The kernels release the interpreter's lock, so without processes the chains still share the cores."""
    if n_jobs is None and worker_count(None) == 1:
        return threaded_map(function, runs)
    return parallel_map(function, runs, n_jobs=n_jobs)


def _advance(plan: IntArray, run: _Run) -> tuple[_Run, dict[int, FloatArray]]:
    # A worker's arrays may be read-only, and a cluster may run a task twice.
    run, draws = deepcopy(run), {}
    for job in plan:
        run.chain.sweep()
        if job != _NOTHING:
            draws[job] = run.record()
    draws.pop(_RECORD, None)
    return run, draws


def _centred(draws: FloatArray, mean: FloatArray) -> FloatArray:
    """Make the draws antithetic around the mean of all sweeps, so that theirs loses its Monte Carlo error.

    As in `antithetic_normals`, each keeps its variance, and their correlation is never below -1 / 19.
    """
    own, most_others = draws.mean(axis=0), max(len(draws), _DRAWS_FOR_FULL_CENTRING) - 1
    draws -= own
    draws *= np.sqrt(1 + 1 / most_others)
    draws += mean + np.sqrt(1 - (len(draws) - 1) / most_others) * (own - mean)
    return draws
