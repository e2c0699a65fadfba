"""The restricted likelihood of several variables, block by block (Stein, Chi and Welty 2004).

Each block of observations is conditioned on the nearest earlier ones. With a single block that is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from krimi.common.arrays import FloatArray, IntArray
from krimi.kriging.cokriging.coregionalisation import Coregionalisation, JointData
from krimi.kriging.covariance.lags import Lags
from krimi.kriging.covariance.models import Parameter
from krimi.kriging.data.gls import TrendFit, fit_trend
from krimi.kriging.data.ordering import scattered_order, spatial_blocks
from krimi.kriging.likelihood.gaussian import cholesky

_FIRST_SAMPLES = 60
_ROWS_PER_BLOCK, _CONDITIONED_ON = 40, 70


class Block(NamedTuple):
    """The last rows are the block's own, and the first `given` ones those it is conditioned on."""

    rows: IntArray
    given: int


def cut_into_blocks(data: JointData) -> list[Block]:
    """From coarse to fine: each round doubles the density of the samples, in compact blocks.

    The rarest variable comes first, so that its values are conditioned on each other too.
    """
    points = data.sites.points
    _, first, sample_of = np.unique(data.samples, return_index=True, return_inverse=True)
    rarity = np.full(len(first), len(data))
    np.minimum.at(rarity, sample_of, np.bincount(data.variables)[data.variables])
    order = scattered_order(points[first], data.values[first])
    # Variables whose counts are within a factor of about two are equally rare.
    order = order[np.argsort(np.log2(rarity[order] / rarity.min()).astype(int), kind="stable")]
    labels, begin, count = np.empty(len(first), dtype=int), 0, 0
    while begin < len(order):
        samples = order[begin : max(2 * begin, _FIRST_SAMPLES)]
        wanted = 1 + np.isin(sample_of, samples).sum() // _ROWS_PER_BLOCK if begin else 1
        labels[samples] = count + spatial_blocks(points[first[samples]], wanted)
        begin, count = begin + len(samples), labels[samples].max() + 1
    canonical = np.lexsort([data.values, data.variables, *points.T, labels[sample_of]])
    blocks, done = [], 0
    for own in np.split(canonical, np.cumsum(np.bincount(labels[sample_of]))[:-1]):
        distances = cdist(points[canonical[:done]], points[own]).min(axis=1)
        near = canonical[np.argsort(distances, kind="stable")[:_CONDITIONED_ON]]
        blocks.append(Block(np.concatenate([near, own]), len(near)))
        done += len(own)
    return blocks


class _FactorisedBlock(NamedTuple):
    """A block's inverse Cholesky factor, and each structure's correlations with their derivatives."""

    inverse: FloatArray
    correlations: list[list[FloatArray]]


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """`deviance` is -2 times the restricted log likelihood."""

    model: Coregionalisation
    data: JointData
    blocks: list[Block]
    solved: list[_FactorisedBlock]
    trend: TrendFit
    deviance: float

    @classmethod
    def at(
        cls,
        model: Coregionalisation,
        data: JointData,
        blocks: list[Block],
        shapes: Sequence[Sequence[Parameter]] | None = None,
    ) -> "JointLikelihood":
        """`shapes` are each structure's parameters by which `slopes` is to differentiate.

        Raises:
            numpy.linalg.LinAlgError: If a block's matrix is not positive definite.
        """
        solved, whitened, log_determinant = [], [], 0.0
        is_plain = all(part._needs(data.sites.axes) is None for part in model.structures)
        for rows, given in blocks:
            points, variables, samples = data.sites.points[rows], data.variables[rows], data.samples[rows]
            lags = Lags.between(points, points, None if is_plain else data.sites.axes)
            correlations = [
                part._evaluate(lags, shapes[index] if shapes else ())
                for index, part in enumerate(model.structures)
            ]
            matrix = model.nugget[variables][:, variables] * (samples[:, None] == samples)
            for sills, (correlation, *_) in zip(model.partial_sills, correlations, strict=True):
                matrix += sills[variables].take(variables, axis=1) * correlation
            factor = cholesky(matrix, model._jitter[variables])
            inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            log_determinant -= 2 * np.log(np.diag(inverse)[given:]).sum()
            whitened.append(inverse[given:] @ data.columns[rows])
            if shapes is not None:
                solved.append(_FactorisedBlock(inverse, correlations))
        columns = np.vstack(whitened)
        trend = fit_trend(columns[:, :-1], columns[:, -1], has_prior=False)
        constant = (len(data) - data.design.shape[1]) * np.log(2 * np.pi)
        deviance = constant + log_determinant + trend.log_determinant + trend.quadratic
        return cls(model, data, blocks, solved, trend, float(deviance))

    def slopes(self) -> tuple[FloatArray, FloatArray]:
        """The deviance's derivatives by each matrix of sills, the nugget's last; and by the `shapes`."""
        data, model, trend = self.data, self.model, self.trend
        columns = np.column_stack([data.design @ trend.root, data.values - data.design @ trend.coefficients])
        of_sills, of_shapes = np.zeros((len(model.structures) + 1, *model.nugget.shape)), []
        for (rows, given), (inverse, correlations) in zip(self.blocks, self.solved, strict=True):
            whitened = inverse @ columns[rows]
            earlier, own = inverse[:given].T @ whitened[:given], inverse[given:].T @ whitened[given:]
            # The derivative by the block's covariance matrix.
            weights = inverse[given:].T @ inverse[given:]
            weights -= np.hstack([own, earlier]) @ np.hstack([own + earlier, own]).T
            member = np.eye(len(model.nugget))[data.variables[rows]]
            of_sills[-1] += member.T @ (weights * (data.samples[rows, None] == data.samples[rows])) @ member
            found = []
            for index, matrices in enumerate(correlations):
                sums = [member.T @ (weights * matrix) @ member for matrix in matrices]
                of_sills[index] += sums[0]
                found += [np.vdot(model.partial_sills[index], by_variable) for by_variable in sums[1:]]
            of_shapes.append(found)
        return of_sills, np.sum(of_shapes, axis=0)
