"""Time and memory of the price indices on simulated panels: python -m benchmarks.index_speed."""

import time
from functools import partial

import numpy as np

from benchmarks.index_dense import DenseNLCPD
from benchmarks.index_simulation import simulate
from benchmarks.measure import best_time, in_fresh_process, print_table, verdict
from krimi.common.errors import collecting_warnings
from krimi.estimation import price_index


def quotes(regions: int, products: int, gaps: float = 0.4):
    return simulate(np.random.default_rng(1), regions, products, gaps=gaps).quotes()


def seconds_of_large_panel() -> float:
    prices = quotes(3000, 1000)
    start = time.perf_counter()
    with collecting_warnings():
        price_index(prices)
    return time.perf_counter() - start


def nlcpd_targets() -> None:
    simulated = simulate(np.random.default_rng(1), 96, 405, gaps=0.4)
    small, result = best_time(partial(price_index, simulated.quotes()), 7)
    dense = DenseNLCPD(simulated.panel.log_price, simulated.panel.weight)
    dense_seconds, parameters = best_time(dense.fit, 1)
    gap = np.abs(dense.unpack(parameters)[2] - result.levels["log_level"]).max()
    medium, _ = best_time(partial(price_index, quotes(401, 618)))
    large, gigabytes = in_fresh_process(seconds_of_large_panel)
    speed_up = dense_seconds / small
    print_table(
        "NLCPD from a long table with 40 % gaps, input checks and standard errors included",
        ["regions x products", "measure", "result", "target", ""],
        [
            ["96 x 405", "seconds", small, "0.1 at most", verdict(small <= 0.1)],
            ["96 x 405", "seconds of dense Levenberg-Marquardt, without errors", dense_seconds, "", ""],
            ["96 x 405", "times faster", speed_up, "500 at least", verdict(speed_up >= 500)],
            ["96 x 405", "largest gap between their log levels", f"{gap:.0e}", "1e-06", verdict(gap <= 1e-6)],
            ["401 x 618", "seconds", medium, "0.5 at most", verdict(medium <= 0.5)],
            ["3,000 x 1,000", "seconds", large, "", ""],
            ["3,000 x 1,000", "peak GB of the process", gigabytes, "under 2", verdict(gigabytes < 2)],
        ],
    )


def completed_panels() -> None:
    shapes = [(400, 618), (3100, 50)]
    panels = [simulate(np.random.default_rng(1), *shape).panel for shape in shapes]
    methods = ["nlcpd", "cpd", "ikle", "geary_khamis", "lowe_mean", "fisher", "geks_fisher", "mst_fisher"]
    print_table(
        "Seconds for one complete panel with standard errors, as for each imputation",
        ["method", *(f"{regions:,} x {products}" for regions, products in shapes)],
        [
            [name, *(best_time(partial(price_index, panel, name), 2)[0] for panel in panels)]
            for name in methods
        ],
    )


def main() -> None:
    with collecting_warnings():
        nlcpd_targets()
        completed_panels()


if __name__ == "__main__":
    main()
