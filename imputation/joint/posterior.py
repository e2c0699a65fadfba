"""Running the chains, and watching what the imputations depend on."""

from dataclasses import dataclass

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.common.parallel import progress
from krimi.imputation.joint.basis import Basis
from krimi.imputation.joint.cells import Cells
from krimi.imputation.joint.chain import Chain
from krimi.imputation.joint.prediction import Snapshot

_FEWEST_SWEEPS_BETWEEN_DRAWS = 2


@dataclass(frozen=True, eq=False)
class Run:
    """What one chain gives."""

    snapshots: list[Snapshot]
    traces: dict[str, FloatArray]
    blunder_probability: FloatArray
    """Surveyed regions x products."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The data and the settings that all the chains share."""

    cells: Cells
    basis: Basis
    covariates: FloatArray
    """Surveyed regions x covariates, centred."""
    max_factors: int
    warmup: int
    sweeps: int

    def run(self, task: tuple[np.random.SeedSequence, int]) -> Run:
        """A chain from this seed, with this many evenly spaced snapshots."""
        seed, draws = task
        chain = Chain(self.cells, self.basis, self.covariates, self.max_factors, np.random.default_rng(seed))
        monitor = Monitor(self.cells)
        spacing = max(self.sweeps // max(draws, 1), _FEWEST_SWEEPS_BETWEEN_DRAWS)
        kept = max(self.sweeps, spacing * draws)
        snapshots, records, blunders = [], [], np.zeros(len(chain.tails.places))
        for remaining in progress(range(self.warmup + kept - 1, -1, -1), "Sampling"):
            chain.sweep()
            if remaining >= kept:
                continue
            records.append(monitor.read(chain))
            blunders += chain.tails.blunder
            if remaining % spacing == 0 and remaining < spacing * draws:
                snapshots.append(Snapshot.of(chain))
        probability = np.zeros(self.cells.values.shape)
        probability.ravel()[chain.tails.places] = blunders / kept
        traces = {name: np.array([record[name] for record in records]) for name in records[0]}
        return Run(snapshots, traces, probability)


class Monitor:
    """Quantities that the data identify, unlike the factors, which can swap, turn and change their scale."""

    def __init__(self, cells: Cells) -> None:
        self._gaps = ~cells.observed / max((~cells.observed).sum(), 1)
        self._scales = cells.scales
        self._thinnest_region = self._gaps.sum(axis=1).argmax()
        self._thinnest_product = self._gaps.sum(axis=0).argmax()

    def read(self, chain: Chain) -> dict[str, float]:
        factors, fields = chain.factors, chain.fields
        loadings = factors.loadings[:, : factors.count] * self._scales[:, None]
        own = fields.variances * self._scales**2
        level_variance = loadings.mean(axis=0) ** 2 @ factors.fields.variances + own.mean() / len(own)
        product_variances = loadings**2 @ factors.fields.variances + own
        record = {
            "sd of the level": np.sqrt(level_variance),
            "typical sd of a product": np.exp(np.log(product_variances).mean() / 2),
        }
        if self._gaps.any():
            panel = chain.completed * self._scales
            record["mean of the gaps"] = np.vdot(panel, self._gaps)
            record["region with most gaps"] = panel[self._thinnest_region].mean()
            record["product with most gaps"] = panel[:, self._thinnest_product].mean()
        return record
