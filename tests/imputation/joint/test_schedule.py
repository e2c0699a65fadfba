"""How long the chains run."""

import numpy as np
import pytest

from krimi.imputation.joint.sampler.posterior import Schedule, run_chains


class Drifting:
    """A chain and its observer, with 20 quantities, of which the first `poor` ones never settle."""

    def __init__(self, poor):
        self.drifts, self.sweeps, self.rng, self.basis = (
            np.arange(20) < poor,
            0,
            np.random.default_rng(0),
            None,
        )

    def sweep(self):
        self.sweeps += 1

    def read(self, chain):
        return dict(enumerate(chain.drifts * chain.sweeps + chain.rng.standard_normal(20)))

    def tally(self, chain):
        return np.zeros(1)

    def snapshot(self, chain):
        return chain.sweeps


@pytest.mark.parametrize(("poor", "stages"), [(0, 1), (2, 2), (3, 5)])
def test_spare_stages_run_only_where_a_warning_would_follow(poor, stages):
    _, traces, _ = run_chains([Drifting(poor)], Drifting(poor), Schedule(0, 200, 2, 3), 4, None)
    assert traces[0].shape == (1, 200 * stages)
