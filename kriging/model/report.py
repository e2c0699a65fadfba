"""The tables and the text that describe a fitted kriging model."""

import numpy as np
import pandas as pd

from krimi.kriging.covariance.models import NUGGET
from krimi.kriging.fitting.maximum_likelihood import CovarianceEstimate
from krimi.kriging.fitting.selection import CovarianceFit
from krimi.kriging.layer_model import LayerModel
from krimi.kriging.variograms.empirical import quantity_name


def parameter_table(estimate: CovarianceEstimate) -> pd.DataFrame:
    """Each parameter's `estimate`, `se` and `status`: fixed, estimated, or at a limit of the search."""
    errors, model = estimate.standard_errors, estimate.model
    status = dict.fromkeys(errors, "estimated")
    status |= dict.fromkeys(estimate.at_lowest, "at lower limit")
    status |= dict.fromkeys(estimate.at_highest, "at upper limit")
    rows = {
        model._label(parameter): (value, errors.get(parameter, 0.0), status.get(parameter, "fixed"))
        for parameter, value in model._values().items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "status"])


def family_table(fit: CovarianceFit) -> pd.Series:
    return pd.Series(fit.families, dtype=float, name="log_likelihood").sort_values(ascending=False)


def coefficients(model: LayerModel) -> tuple[pd.Series, pd.DataFrame]:
    """The trend's coefficients and their covariance matrix."""
    trend, fitted, names = model.trend, model.predictor.trend, list(model.trend.names)
    root = trend.root @ fitted.root
    values = pd.Series(trend.known + trend.root @ fitted.coefficients, names, name="coefficient")
    return values, pd.DataFrame(root @ root.T, names, names)


def summary(model: LayerModel) -> str:
    data, fit = model.predictor.data, model.fit
    values, covariance = coefficients(model)
    kind = "Ordinary" if len(values) == 1 else "Universal"
    kind = "Bayesian" if data.has_prior else kind if data.design.shape[1] else "Simple"
    name = quantity_name(model.name, model.scale)
    how = f"fitted by {model.method.upper()}" if fit.estimate.standard_errors else "given"
    is_restricted = model.method != "ml"
    tables = (
        parameter_table(fit.estimate),
        pd.DataFrame({"estimate": values, "se": np.sqrt(np.diag(covariance))}),
    )
    heading = (
        f"{kind} kriging of {name} from {len(data):,} {'points' if data.sites.are_points else 'areas'}\n"
        f"Covariance, {how}: {fit.model!r}\n"
        f"{'Restricted log' if is_restricted else 'Log'} likelihood: "
        f"{model.predictor.log_likelihood(is_restricted):.3f}"
    )
    parts = [
        heading,
        *(table.to_string(float_format=_plain_number) for table in tables),
        *_averaged(model),
        "\n".join(_remarks(model)),
    ]
    return "\n\n".join(parts).rstrip()


def weight_table(model: LayerModel) -> pd.DataFrame:
    """The weight of each averaged model, by the distance from a target to the nearest observation."""
    if (average := model.average) is None:
        table = pd.DataFrame({0.0: [1.0]}, index=[repr(model.fit.model)])
    else:
        gaps = [float(f"{gap:.4g}") for gap in average.gaps]
        table = pd.DataFrame(average.weights.T, list(average.members), gaps)
    return table.rename_axis(index="model", columns="distance")


def _plain_number(number: float) -> str:
    """Five digits, but a range of 250,465 metres in full rather than as a power of ten."""
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:.5g}"


def _averaged(model: LayerModel) -> list[str]:
    if model.average is None:
        return []
    table = weight_table(model).rename(columns=lambda gap: f"{gap:,.0f} m" if gap >= 100 else f"{gap:.3g} m")
    return [
        "That is the best single model, by its errors and by the likelihood less a cost for each parameter.\n"
        "Predictions average these, with weights that depend on the distance "
        f"to the data:\n{table.rename_axis(index=None, columns=None).to_string(float_format='{:.2f}'.format)}"
    ]


def _remarks(model: LayerModel) -> list[str]:
    data, fit, remarks = model.predictor.data, model.fit, []
    if fit.families:
        tried = ", ".join(f"{name} {value:.1f}" for name, value in family_table(fit).items())
        remarks.append(f"Families tried: {tried}.")
    if data.conditioning is not None:
        count = data.conditioning.n_neighbours
        remarks.append(f"Vecchia's approximation with {count} neighbours, and twice as many in prediction.")
    if (third := model.placement.third) is not None:
        unit = "days" if third.is_dated else "its own units"
        remarks.append(f"The third axis is {third.name!r}; third_range is in {unit}.")
    if model.average is not None and model.average.local is not None:
        remarks.append("The data are rougher in some parts than in others, and sd follows that.")
    if data.repeats is not None:
        remarks.append("Some rows share a place. Cross-validation holds them out together.")
    ranges = [
        fit.model._number(parameter)
        for parameter in fit.estimate.standard_errors
        if parameter.name == "range"
    ]
    if not fit.has_structure:
        remarks.append("No spatial structure was found.")
    elif max(ranges, default=0) > data.sites.extent:
        remarks.append(
            "The range exceeds the extent of the data, which then determine the variogram's slope but not "
            "sill and range apart. Predictions are sound; a trend may be missing."
        )
    if NUGGET in fit.estimate.at_lowest and data.error_variance is None:
        remarks.append("The nugget is 0, so predictions pass through the data.")
    return remarks
