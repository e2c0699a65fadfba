"""Priors that switch off the factors and covariates that the data do not ask for.

A coefficient is normal, with a variance from a ladder. A profile says how the coefficients of one term
spread over the rungs: all on the last, which is as good as zero; all of about one size; or a few large and
the rest small, as for a group of products. The ladder has a top, so no coefficient is drawn wild.
"""

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.imputation.joint.gaussian import choose, relative

LADDER = np.append(3.0 ** -np.arange(-1, 9), 1e-9)
_RUNGS_BELOW_THE_FEW = 4


def _profiles() -> tuple[FloatArray, FloatArray]:
    rungs = np.arange(len(LADDER) - 1)
    about = np.exp(-((rungs - rungs[:, None]) ** 2) / 1.5)
    about = np.pad(about / about.sum(axis=1, keepdims=True), ((0, 0), (0, 1)))
    dense = about[1:]
    few, rest = about[:-_RUNGS_BELOW_THE_FEW], about[_RUNGS_BELOW_THE_FEW:]
    sparse = np.vstack([share * few + (1 - share) * rest for share in (0.08, 0.3)])
    prior = [*[0.3 / len(dense)] * len(dense), *[0.3 / len(sparse)] * len(sparse), 0.4]
    return np.vstack([dense, sparse, np.eye(len(LADDER))[-1]]), np.array(prior)


PROFILES, PROFILE_PRIOR = _profiles()


def draw_term(
    information: FloatArray, pull: FloatArray, allowance: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """One term's coefficients and their variances, from likelihoods exp(pull x - information x^2 / 2).

    The coefficients are integrated out of the choice of profile and rungs, so a term can leave zero.
    `allowance` multiplies the ladder.
    """
    ladder = allowance * LADDER
    precision = information + 1 / ladder[:, None]
    evidence = relative((pull**2 / precision - np.log(precision * ladder[:, None])) / 2)
    fit = np.log(PROFILES @ evidence).sum(axis=1)
    profile = PROFILES[choose(PROFILE_PRIOR * relative(fit), rng)]
    variances = ladder[choose(profile[:, None] * evidence, rng)]
    spread = 1 / (information + 1 / variances)
    return spread * pull + np.sqrt(spread) * rng.standard_normal(len(pull)), variances


def draw_variances(coefficients: FloatArray, rng: np.random.Generator, never_off: bool = False) -> FloatArray:
    """The variances of given coefficients, with a profile for each column.

    `never_off` leaves out the profile of zeros, which this draw alone could never leave.
    """
    ladder = LADDER[:, None, None]
    evidence = relative(-(coefficients**2 / ladder + np.log(ladder)) / 2)
    profiles = PROFILES[: len(PROFILES) - never_off]
    fit = np.log(profiles @ evidence.reshape(len(LADDER), -1)).reshape(-1, *coefficients.shape).sum(axis=1)
    chosen = profiles[choose(PROFILE_PRIOR[: len(profiles), None] * relative(fit), rng)]
    return LADDER[choose(chosen.T[:, None] * evidence, rng)]
