"""What every FRAC fit offers: coefficients, tests, first stages, corrections and constraints."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, counted, name_some, require_choice, require_count, warn
from krimi.common.parallel import single_blas_thread
from krimi.estimation.demand.fitting.coefficients import coefficient_table, format_table
from krimi.estimation.demand.fitting.corrections import Correction, exactly_solved, newton_corrected
from krimi.estimation.demand.fitting.problem import Problem, Solution, solve, solve_admissibly
from krimi.estimation.demand.model.parameters import Parameters

INADMISSIBLE = "inadmissible estimates"

_WEAK_F = 10
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class WaldTest:
    """A Wald test as an F statistic."""

    hypothesis: str
    statistic: float
    restrictions: int
    degrees_of_freedom: int
    p_value: float

    def summary(self) -> str:
        """The hypothesis, the statistic and the p-value, on one line."""
        statistic = f"F({self.restrictions}, {self.degrees_of_freedom}) = {self.statistic:.3g}"
        return f"{self.hypothesis}: {statistic}, p = {self.p_value:.3g}"

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """FRAC estimates of a quasi-linear random-coefficients model."""

    method: str
    """The estimator and its corrections, in words."""
    _problem: Problem
    _solution: Solution
    _unrestricted: Problem
    _correction: Correction | None = field(default=None, kw_only=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """`estimate`, `se`, `lower`, `upper` (95 %) and `p_value` of each parameter.

        A parameter that is held at zero has no error.
        """
        return coefficient_table(
            self._values, self.covariance(), self.degrees_of_freedom, self._solution.pivots
        )

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        directions, names = self._problem.directions, pd.Index(self._parameters.names, name="term")
        return pd.DataFrame(directions @ self._free_covariance @ directions.T, index=names, columns=names)

    @property
    def random_covariance(self) -> pd.DataFrame:
        """The estimated covariance matrix of the random coefficients, net of any demographics."""
        names = self._parameters.random
        return pd.DataFrame(self._parameters.unpack(self._values).covariance, index=names, columns=names)

    @property
    def degrees_of_freedom(self) -> int:
        """Those of the t and F distributions behind the intervals and tests."""
        return self._problem.moments.degrees_of_freedom(len(self._solution.free))

    @property
    def admissible(self) -> bool:
        """Whether a distribution has these moments; a negative variance, above all, rules that out."""
        return self._parameters.violation(self._values) is None

    @property
    def settled(self) -> bool:
        """False if the corrections diverge or crawl, or the search for the exact estimates stopped short."""
        return self._solution.settled

    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments for each endogenous and artificial regressor.

        `partial_r2` and `f` are the classical ones, `effective_f` (Montiel Olea and Pflueger) allows for
        the errors' heteroskedasticity and clusters, and `conditional_f` (Sanderson and Windmeijer) asks
        whether the regressor can be told apart from the others. Below 10 is weak.
        """
        regressors = self._problem.equation.regressors(self._parameters.unpack(self._values))
        return self._problem.moments.first_stage(regressors, self._parameters.names)

    def test(self, term: str, hypothesis: str = "excluded") -> WaldTest:
        """Test one term of the model (Salanié and Wolak 2022, section 7.4).

        Args:
            term: Its name in `coefficients`, such as `"price"`.
            hypothesis: `"zero mean"`; `"nonrandom"`, that all consumers have the same coefficient; or
                `"excluded"`, both at once.
        """
        parameters = self._parameters
        require_choice(hypothesis, ("excluded", "zero mean", "nonrandom"), "hypothesis")
        require_choice(term, dict.fromkeys([*parameters.linear, *parameters.random]), "term")
        rows: list[FloatArray] = [np.empty((0, len(parameters.names)))]
        if hypothesis != "nonrandom" and term in parameters.linear:
            rows.append(np.eye(1, len(parameters.names), parameters.linear.index(term)))
        if hypothesis != "zero mean" and term in parameters.random:
            rows.append(parameters.spread_of(term))
        if not len(binding := self._problem.binding(np.vstack(rows))):
            raise InputError(
                f"The model already imposes {hypothesis!r} on {term!r}: there is nothing to test."
            )
        contrasts = linalg.orth(binding.T).T
        count, degrees = len(contrasts), self.degrees_of_freedom
        if count > degrees:
            raise InputError(f"Testing {count} restrictions needs more clusters than that. Set cluster=None.")
        gap = contrasts @ self._solution.free
        statistic = float(gap @ np.linalg.solve(contrasts @ self._free_covariance @ contrasts.T, gap) / count)
        p_value = float(special.fdtrc(count, degrees, statistic))
        return WaldTest(f"{term}, {hypothesis}", statistic, count, degrees, p_value)

    def corrected(self, steps: int = 1) -> Self:
        """The estimates after Newton-Raphson steps towards the exact model (section 5.2).

        This assumes normal random coefficients (shifted lognormal where they are skewed). One step removes
        much of the bias of the expansion; more lead to an instrumental-variables estimate of the exact
        model. Where they do not, there is a warning, and `settled` is false.
        """
        require_count(steps, "steps")
        return self._with_correction(
            partial(newton_corrected, steps=steps), counted(steps, "Newton-Raphson step")
        )

    def held_at_zero(self) -> Self:
        """The best fit among the estimates that a distribution can have (section 4).

        The covariance of the random coefficients must be positive semi-definite, and no nest correlation
        negative. A third moment that is too large for its variance is held at zero. Errors take the
        restrictions that bind as given. Later corrections stay admissible.
        """
        problem = replace(self._problem, whole=self._unrestricted.directions)
        return replace(self, _problem=problem) if self.admissible else self._refitted(problem)

    def exact(self) -> Self:
        """The estimates of the model itself, without the expansion, by a search that starts at FRAC's.

        This is the estimator of Berry, Levinsohn and Pakes with the weights of 2SLS or 3SLS, among the
        admissible estimates. It is the slowest and the most accurate, and needs no corrections to settle.
        """
        method = f"{self.method.partition(',')[0]}, then the exact model's minimum"
        problem = replace(self._problem, whole=self._unrestricted.directions)
        return replace(self, method=method, _correction=exactly_solved)._refitted(problem)

    def summary(self) -> str:
        """The method, the coefficients and any warnings, as text."""
        moments = self._problem.moments
        errors = "robust" if moments.clusters is None else f"in {counted(moments.clusters.count, 'cluster')}"
        sizes = [counted(len(moments.basis), "row"), counted(moments.excluded_count, "excluded instrument")]
        if moments.effects.count:
            sizes.append(counted(moments.effects.count, "absorbed effect"))
        lines = [
            f"FRAC by {self.method}",
            f"{', '.join(sizes)}; errors {errors}",
            format_table(self.coefficients),
        ]
        if held := self._unrestricted.directions.shape[1] - self._problem.directions.shape[1]:
            lines.append(f"Held at zero by {counted(held, 'restriction')}.")
        return "\n".join([*lines, *self._warnings().values()])

    def __repr__(self) -> str:
        return self.summary()

    @classmethod
    def _of(cls, problem: Problem, method: str) -> Self:
        estimates = cls(method, problem, solve(problem), problem)
        estimates._warn(estimates._warnings())
        return estimates

    @property
    def _parameters(self) -> Parameters:
        return self._problem.equation.parameters

    @property
    def _values(self) -> FloatArray:
        return self._problem.directions @ self._solution.free

    @cached_property
    def _free_covariance(self) -> FloatArray:
        return self._problem.moments.covariance(self._solution.influence, len(self._solution.free))

    @single_blas_thread()
    def _refitted(self, problem: Problem) -> Self:
        problem, solution = solve_admissibly(problem)
        if self._correction is not None:
            problem, solution = self._correction(problem, solution)
        # The bootstrap's shift knows no constraints.
        if problem.whole is not None and (
            violation := self._parameters.violation(problem.directions @ solution.free)
        ):
            narrower = problem.restricted(violation[1])
            return self._refitted(replace(narrower, whole=narrower.directions))
        estimates = replace(self, _problem=problem, _solution=solution)
        estimates._warn(estimates._faults())
        return estimates

    def _with_correction(self, correction: Correction, name: str) -> Self:
        method = f"{self.method.partition(',')[0]}, corrected by {name}"
        return replace(self, method=method, _correction=correction)._refitted(self._problem)

    @staticmethod
    def _warn(by_kind: dict[str, str]) -> None:
        for kind, message in by_kind.items():
            warn(message, kind=kind, severity="high")

    def _faults(self) -> dict[str, str]:
        faults = {}
        if violation := self._parameters.violation(self._values):
            faults[INADMISSIBLE] = (
                f"As estimated, {violation[0]}. Call .held_at_zero() to re-estimate with it held at zero."
            )
        if not self.settled:
            faults["unsettled"] = (
                "The search for the minimum does not settle. Use fewer random terms or more instruments."
                if "minimum" in self.method
                else "The corrections do not settle: tastes vary too much for the expansion, so these "
                "estimates and their errors are unreliable. Use the exact fit, .exact(), instead."
            )
        return faults

    def _warnings(self) -> dict[str, str]:
        messages, moments = self._faults(), self._problem.moments
        names = np.array(self._parameters.names)
        endogenous = ~np.isin(names, moments.exogenous_names) & self._problem.directions.any(axis=1)
        regressors = self._problem.equation.regressors(self._parameters.unpack(self._values))
        if weak := names[endogenous][moments.conditional_f(regressors[:, endogenous]) < _WEAK_F].tolist():
            messages["weak instruments"] = (
                f"The instruments are weak for {name_some(weak)} (conditional F below {_WEAK_F}), so these "
                "estimates and their errors are unreliable. See .first_stage(), and add instruments."
            )
        if moments.clusters is not None and moments.clusters.count < _FEW_CLUSTERS:
            messages["few clusters"] = (
                f"Errors from {counted(moments.clusters.count, 'cluster')} are imprecise and tend to be too "
                "small. Compare those of cluster=None."
            )
        return messages
