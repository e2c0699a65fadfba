"""From a chain's state to a panel of all the regions, as a survey would have recorded it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krimi.common.arrays import FloatArray, IntArray
from krimi.imputation.joint.basis import SHARE_OF_SHAPE, Basis
from krimi.imputation.joint.cells import Cells
from krimi.imputation.joint.chain import Chain
from krimi.imputation.joint.tails import EXCESS


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One posterior draw. Its fields are the products' own patterns, followed by the factors."""

    completed: FloatArray
    smooth: FloatArray
    """Surveyed regions x fields, without nuggets. The products' means are in their patterns."""
    shapes: IntArray
    variances: FloatArray
    loadings: FloatArray
    """Products x factors."""
    slopes: FloatArray
    """Products x covariates: the whole effect, through the level and beside it."""
    class_shares: FloatArray

    @classmethod
    def of(cls, chain: Chain) -> "Snapshot":
        factors, fields, restore = chain.factors, chain.fields, chain.basis.restore
        own = chain.completed - restore(factors.common()) - fields.draw_nugget(chain.residuals, chain.rng)
        shared = restore(factors.deviations()) - factors.fields.draw_nugget(factors.deviations(), chain.rng)
        return cls(
            completed=chain.completed,
            smooth=np.hstack([own, shared]),
            shapes=np.concatenate([fields.shapes, factors.fields.shapes]),
            variances=np.concatenate([fields.variances, factors.fields.variances]),
            loadings=factors.loadings[:, : factors.count].copy(),
            slopes=factors.loadings[:, factors.count :] + np.outer(factors.loadings[:, 0], factors.trend),
            class_shares=chain.tails.class_shares,
        )


def predict(
    snapshots: Sequence[Snapshot],
    cells: Cells,
    basis: Basis,
    covariates: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Snapshots x regions x products, on the survey's scale.

    `covariates` are those of all the regions, less their mean over the surveyed ones.
    """
    surveyed, products = cells.values.shape
    panels = np.empty((len(snapshots), len(covariates), products))
    if surveyed < len(covariates):
        _fill_unsurveyed(panels[:, surveyed:], snapshots, basis, covariates[surveyed:], rng)
    typical_noise = np.mean(np.minimum(cells.noise, _usual_noise(cells)), axis=0, where=cells.observed)
    for panel, snapshot in zip(panels, snapshots, strict=True):
        panel[:surveyed] = snapshot.completed
        excess = rng.choice(EXCESS, panel.shape, p=snapshot.class_shares) * snapshot.variances[:products]
        panel += np.sqrt(excess + typical_noise) * rng.standard_normal(panel.shape)
    panels *= cells.scales
    panels += cells.centres
    return panels


def _usual_noise(cells: Cells) -> FloatArray:
    """A cap on each product's noise, so that a cell with a mistyped quote does not widen the imputations."""
    return np.nanquantile(np.where(cells.observed, cells.noise, np.nan), 0.9, axis=0, method="lower")


def _fill_unsurveyed(
    panels: FloatArray,
    snapshots: Sequence[Snapshot],
    basis: Basis,
    covariates: FloatArray,
    rng: np.random.Generator,
) -> None:
    # All the snapshots go together, so that each range is factorised once.
    shapes = np.concatenate([snapshot.shapes for snapshot in snapshots])
    variances = np.concatenate([snapshot.variances for snapshot in snapshots])
    fields = basis.extend(np.hstack([snapshot.smooth for snapshot in snapshots]), shapes, variances, rng)
    fields += np.sqrt(variances * (1 - SHARE_OF_SHAPE[shapes])) * rng.standard_normal(fields.shape)
    ends = np.cumsum([len(snapshot.shapes) for snapshot in snapshots])
    for panel, snapshot, block in zip(panels, snapshots, np.hsplit(fields, ends[:-1]), strict=True):
        own, shared = np.hsplit(block, [len(snapshot.loadings)])
        panel[:] = own + shared @ snapshot.loadings.T + covariates @ snapshot.slopes.T
