"""The error that a price index has because outlets and items are sampled (Norberg 2004)."""

from krimi.estimation.sampling.allocation import allocate_budget, allocate_sample
from krimi.estimation.sampling.chain import chain_index
from krimi.estimation.sampling.data.design import SampleDesign
from krimi.estimation.sampling.data.offers import match_offers
from krimi.estimation.sampling.estimators.components import variance_components
from krimi.estimation.sampling.estimators.replication import Replication, random_groups
from krimi.estimation.sampling.regional import RandomGroups
from krimi.estimation.sampling.variance import (
    SamplingVariance,
    compare_variances,
    index_link,
    sampling_variance,
)

__all__ = [
    "RandomGroups",
    "Replication",
    "SampleDesign",
    "SamplingVariance",
    "allocate_budget",
    "allocate_sample",
    "chain_index",
    "compare_variances",
    "index_link",
    "match_offers",
    "random_groups",
    "sampling_variance",
    "variance_components",
]
