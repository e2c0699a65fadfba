"""Simulated populations of price relatives after Norberg (2004), Tables 4 and 7, and samples from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from krimi.common.arrays import FloatArray
from krimi.estimation.sampling import SampleDesign, index_link

OUTLETS, ITEMS, OFFERS = 20, 30, 10


@dataclass(frozen=True)
class Population:
    """Price relatives (outlets x items x offers, NaN in the gaps) and the sample size of each stage."""

    relatives: FloatArray
    sizes: tuple[int, int, int]

    @property
    def design(self) -> SampleDesign:
        outlet, item, offer = np.divide(self.sizes, self.relatives.shape)
        return SampleDesign(outlet_probability=outlet, item_probability=item, offer_probability=offer)

    @property
    def index(self) -> float:
        return ra_index(self.relatives)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        outlets, items = (rng.permutation(self.relatives.shape[axis])[: self.sizes[axis]] for axis in (0, 1))
        return rng.permuted(self.relatives[np.ix_(outlets, items)], axis=2)[:, :, : self.sizes[2]]

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        return as_offers(self.draw(rng))

    def empirical_variance(self, rng: np.random.Generator, samples: int) -> float:
        return float(np.var([ra_index(self.draw(rng)) for _ in range(samples)]))


@dataclass(frozen=True)
class ProportionalPopulation:
    """Two strata of 40 outlets and two of 40 items, with gaps; Pareto samples of 12 from each, by size."""

    offers: pd.DataFrame
    design = SampleDesign(
        outlet_stratum="outlet_stratum",
        item_stratum="item_stratum",
        outlet_probability="outlet_probability",
        item_probability="item_probability",
        outlet_weight="outlet_weight",
        item_weight="item_weight",
        cell_weight="sales",
    )

    @classmethod
    def simulate(cls, rng: np.random.Generator) -> "ProportionalPopulation":
        shapes = {0.02: (80, 1, 1), 0.03: (1, 80, 1), 0.1: (80, 80, 1)}
        offers = as_offers(np.exp(sum(sd * _standard(rng, *shape) for sd, shape in shapes.items())))
        for unit in ("outlet", "item"):
            sizes = rng.lognormal(0, 1, (2, 40))
            probability = np.concatenate([_proportional(stratum, 12) for stratum in sizes])[offers[unit]]
            offers[f"{unit}_stratum"] = offers[unit] // 40
            offers[f"{unit}_probability"] = probability
            offers[f"{unit}_weight"] = sizes.ravel()[offers[unit]] / probability
        offers["sales"] = 1 + offers["outlet_stratum"] + offers["item_stratum"]
        return cls(offers[rng.random(len(offers)) < 0.7])

    @property
    def index(self) -> float:
        sampled = self.offers["outlet_probability"] * self.offers["item_probability"]
        return index_link(self.offers.assign(item_weight=self.offers["item_weight"] * sampled), self.design)

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        kept = np.ones(len(self.offers), dtype=bool)
        for unit in ("outlet", "item"):
            probability, luck = np.empty(80), rng.random(80)
            probability[self.offers[unit]] = self.offers[f"{unit}_probability"]
            rank = (luck / (1 - luck) * (1 - probability) / probability).reshape(2, 40).argsort().argsort()
            kept &= rank.ravel()[self.offers[unit]] < 12
        return self.offers[kept]

    def empirical_variance(self, rng: np.random.Generator, samples: int) -> float:
        return float(np.var([index_link(self.sample(rng), self.design) for _ in range(samples)]))


def ra_index(relatives: FloatArray) -> float:
    return float(np.nansum(relatives / (1 + relatives)) / np.nansum(1 / (1 + relatives)))


def as_offers(relatives: FloatArray) -> pd.DataFrame:
    outlet, item, offer = priced = np.nonzero(~np.isnan(relatives))
    return pd.DataFrame(
        {"outlet": outlet, "item": item, "offer": offer, "base_price": 1.0, "price": relatives[priced]}
    )


def daily_necessities(rng: np.random.Generator) -> dict[str, Population]:
    """Table 4. The paper gives no spreads; these put the empirical variances near its own."""
    effects = (1 + 0.118 * _standard(rng, OUTLETS, 1, 1)) * (1 + 0.111 * _standard(rng, 1, ITEMS, 1))
    signs = np.outer(np.repeat([1, -1], OUTLETS // 2), np.repeat([1, -1], ITEMS // 2))[:, :, None]
    relatives = {
        "E": rng.uniform(0.6, 1.4, (OUTLETS, ITEMS, 1)),
        "G": effects,
        "Gy": _with_gaps(rng, effects, 0.51),
        "F": 1 + 0.11 * signs,
    }
    return {name: Population(values, (10, 12, 1)) for name, values in relatives.items()}


def clothing_and_furniture(rng: np.random.Generator) -> dict[str, Population]:
    """Table 7, from its standard deviations in per cent: outlets, items, interaction, offers."""
    spreads = {
        "E2A": (1, 1, 1, 1),
        "E2A:OIE": (1, 0, 1, 1),
        "E2A:PIE": (0, 1, 1, 1),
        "E2A:IE": (0, 0, 1, 1),
        "E2A:E": (0, 0, 0, 1),
        "E2C": (0.60, 1.11, 4.70, 10.32),
        "E2B": (7.88, 4.79, 11.13, 31.21),
    }
    shapes = [(OUTLETS, 1, 1), (1, ITEMS, 1), (OUTLETS, ITEMS, 1), (OUTLETS, ITEMS, OFFERS)]
    # The effects add up on the log scale, since at clothing's spread a sum would give negative prices.
    relatives = {
        name: np.exp(sum(sd / 100 * _standard(rng, *shape) for sd, shape in zip(sds, shapes, strict=True)))
        for name, sds in spreads.items()
    }
    relatives["E2By"] = _with_gaps(rng, relatives["E2B"], 0.5)
    return {name: Population(values, (10, 15, 2)) for name, values in relatives.items()}


def _proportional(sizes: FloatArray, count: int) -> FloatArray:
    """Probabilities proportional to size that sum to `count`; the largest units become certain."""
    rate = brentq(lambda rate: np.minimum(rate * sizes, 1).sum() - count, 0, 1 / sizes.min())
    return np.minimum(rate * sizes, 1)


def _standard(rng: np.random.Generator, *shape: int) -> FloatArray:
    values = rng.standard_normal(shape)
    return (values - values.mean()) / values.std(ddof=1)


def _with_gaps(rng: np.random.Generator, relatives: FloatArray, share: float) -> FloatArray:
    gaps = rng.permutation(OUTLETS * ITEMS).reshape(OUTLETS, ITEMS, 1) < share * OUTLETS * ITEMS
    return np.where(gaps, np.nan, relatives)
