import numpy as np
import pandas as pd

from krimi.estimation.sampling import SampleDesign

STRATIFIED = SampleDesign(
    outlet_stratum="trade",
    item_stratum="group",
    outlet_probability="outlet_pi",
    item_probability="item_pi",
    outlet_weight="outlet_size",
    item_weight="item_size",
    cell_weight="sales",
)


def two_way(n_outlets=12, n_items=10, n_offers=1, gaps=0.0, seed=0, sds=(0.05, 0.04, 0.03, 0.02)):
    """Simulated offers with two strata in each dimension, unequal probabilities and weights."""
    rng = np.random.default_rng(seed)
    outlet, item, offer = np.indices((n_outlets, n_items, n_offers)).reshape(3, -1)
    change = (
        rng.normal(0.03, sds[0], n_outlets)[outlet]
        + rng.normal(0, sds[1], n_items)[item]
        + rng.normal(0, sds[2], (n_outlets, n_items))[outlet, item]
        + rng.normal(0, sds[3], len(offer))
    )
    base_price = rng.uniform(1, 20, len(offer))
    offers = pd.DataFrame(
        {
            "outlet": [f"shop {number:02}" for number in outlet],
            "item": [f"item {number:02}" for number in item],
            "trade": np.array(["large", "small"])[outlet % 2],
            "group": np.array(["bread", "fruit"])[item % 2],
            "outlet_pi": rng.uniform(0.1, 0.7, n_outlets)[outlet],
            "item_pi": rng.uniform(0.1, 0.7, n_items)[item],
            "outlet_size": rng.uniform(1, 2, n_outlets)[outlet],
            "item_size": rng.uniform(1, 2, n_items)[item],
            "sales": 1.0 + outlet % 2 + 2 * (item % 2),
            "base_price": base_price,
            "price": base_price * np.exp(change),
        }
    )
    return offers[rng.random(len(offers)) >= gaps].reset_index(drop=True)
