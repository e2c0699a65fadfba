"""One variable of a fitted `CoKriging`."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import (
    InputError,
)
from krimi.kriging.cokriging.predictor import JointPredictor
from krimi.kriging.data.observations import Observations
from krimi.kriging.data.sites import Sites
from krimi.kriging.model.variable import Targets, VariableModel
from krimi.kriging.prediction.cross_validation import FULL_LEVERAGE
from krimi.kriging.prediction.predictor import Prediction, in_chunks


@dataclass(frozen=True, eq=False, kw_only=True)
class JointVariable(VariableModel):
    """The variable at `position` among those that the predictor holds.

    Attributes:
        keeps_others: Whether cross-validation keeps the other variables where it holds this one out.
    """

    observations: Observations
    position: int
    predictor: JointPredictor
    estimated: int
    keeps_others: bool = True

    @property
    def data(self) -> Observations:
        return self.observations

    @property
    def degrees_of_freedom(self) -> float:
        """Each variable bears its share of the estimated parameters."""
        share = self.estimated / len(self.predictor.model.nugget)
        return max(self.data.degrees_of_freedom - share + 1, 2) if share else np.inf

    @property
    def joint_rows(self) -> IntArray:
        return np.flatnonzero(self.predictor.data.variables == self.position)

    @property
    def joint_terms(self) -> IntArray:
        return np.flatnonzero(self.predictor.data.design[self.joint_rows].any(axis=0))

    @property
    def _is_automatic(self) -> bool:
        return self.estimated > 0

    def _krige(
        self, targets: Targets, n_jobs: int | None, with_variance: bool
    ) -> tuple[Prediction, FloatArray]:
        design = np.zeros((len(targets.sites), self.predictor.data.design.shape[1] + 1))
        design[:, self.joint_terms], design[:, -1] = targets.design, targets.is_noisy
        *field, nugget = np.hstack(
            in_chunks(partial(_krige_chunk, self.predictor, self.position), targets.sites, design, n_jobs)
        )
        return Prediction(*field), nugget

    def _krige_held_out(self, labels: IntArray | None, most: int | None) -> tuple[IntArray, Prediction]:
        predictor, joint, own = self.predictor, self.predictor.data, self.joint_rows
        groups = labels if labels is not None else self.data.repeats
        groups = np.arange(len(own)) if groups is None else groups
        # Any other value goes with the block of the nearest of this variable's; a place only takes its own.
        nearest = KDTree(self.data.sites.points).query(joint.sites.points)[1]
        is_attached = (
            np.full(len(joint), True) if labels is not None else np.isin(joint.samples, joint.samples[own])
        )
        hides = np.where(is_attached & (not self.keeps_others), groups[nearest], -1)
        hides[own] = groups
        basis = np.linalg.qr(self.data.design)[0]
        # An even sample along the map, whatever the order of the rows.
        step = 1 if most is None else 1 + len(own) // most
        tried = np.unique(groups[np.lexsort(self.data.sites.points.T)[::step]])
        usable = [g for g in tried if np.linalg.norm(basis[groups == g], 2) ** 2 < FULL_LEVERAGE]
        rows = np.flatnonzero(np.isin(groups, usable))
        if labels is None:
            hidden = [np.flatnonzero(hides == groups[row]) for row in rows]
            hidden = [
                np.r_[own[row], others[others != own[row]]] for row, others in zip(rows, hidden, strict=True)
            ]
            return rows, predictor.leave_out(own[rows], hidden)
        found = np.empty((4, len(own)))
        for label in usable:
            held, kept = own[groups == label], joint.take(hides != label)
            if np.linalg.matrix_rank(kept.design / np.abs(joint.design).max(axis=0)) < kept.design.shape[1]:
                raise InputError(
                    "A block holds all that is known of another variable's trend. Use more blocks."
                )
            others = JointPredictor(predictor.model, kept, predictor.n_neighbours)
            found[:, groups == label] = others.predict(
                self.position, joint.sites.take(held), joint.design[held], np.full(len(held), True)
            )
        mean, variance, lagrange, nugget = found[:, rows]
        return rows, Prediction(mean, variance + nugget, lagrange)


def _krige_chunk(predictor: JointPredictor, position: int, task: tuple[Sites, FloatArray]) -> FloatArray:
    """The last column of the design marks the targets that have a nugget."""
    sites, design = task
    return predictor.predict(position, sites, design[:, :-1], design[:, -1] > 0)
