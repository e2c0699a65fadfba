"""FRAC beside pyblp on the paper's design and on the cereal data: estimates and times."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pyblp

from benchmarks.demand_design import Design, estimate
from benchmarks.demand_peer import cereal, cereal_frac, cereal_pyblp, design_pyblp, peer_estimates
from benchmarks.measure import print_table, verdict
from krimi.common import KrimiWarning
from krimi.common.parallel import single_blas_thread
from krimi.estimation.demand import Demand

TARGET = 100


def cpu_time(function: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest processor time of several calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        with single_blas_thread():
            result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def compare(name: str, mine: Callable[[], Demand], peer: Callable[[], pyblp.ProblemResults]) -> list[Any]:
    """Print the estimates side by side, and return the row of times."""
    seconds, fit = cpu_time(mine, 7)
    corrected_seconds, corrected = cpu_time(lambda: mine().corrected().held_at_zero(), 2)
    peer_seconds, results = cpu_time(peer, 1)
    settled = fit.corrected(30).held_at_zero()
    tables = [f.coefficients for f in (fit, corrected, settled)] + [
        peer_estimates(results, fit.coefficients.index)
    ]
    rows = [
        [term, *(_with_error(*table.loc[term, ["estimate", "se"]]) for table in tables)]
        for term in tables[0].index
    ]
    elasticities = [f.own_elasticities().mean() if f.admissible else "" for f in (fit, corrected, settled)]
    peer_elasticity = results.extract_diagonals(results.compute_elasticities()).mean()
    rows.append(["mean own-price elasticity", *elasticities, peer_elasticity])
    header = ["parameter", "FRAC", "1 step, held at zero", "30 steps, held at zero", "pyblp"]
    print_table(f"{name}: estimates (standard errors)", header, rows)
    ratio = peer_seconds / seconds
    return [name, seconds, corrected_seconds, peer_seconds, ratio, verdict(ratio >= TARGET)]


def _with_error(value: float, error: float) -> str:
    return f"{value:.3g} ({error:.2g})" if abs(value) > 1e-9 else "0"


def main() -> None:
    warnings.simplefilter("ignore", KrimiWarning)
    design, (products, consumers) = Design(), cereal()
    table = design.simulate(0)
    cases = [
        (
            "Simulated, 50 markets x 25 products",
            partial(estimate, table),
            partial(design_pyblp, table, design),
        )
    ]
    for name, sample in [("Cereal", None), ("Cereal with demographics", consumers)]:
        cases.append((name, partial(cereal_frac, products, sample), partial(cereal_pyblp, products, sample)))
    header = ["data", "FRAC", "with 1 step, held at zero", "pyblp", "pyblp / FRAC", f"at least {TARGET}"]
    print_table(
        "Processor seconds, from the data frame to the standard errors",
        header,
        [compare(*case) for case in cases],
    )


if __name__ == "__main__":
    main()
