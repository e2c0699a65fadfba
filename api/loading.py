"""`load`: any object that `save` wrote."""

import importlib
from typing import Any

from krimi.common.files import PathLike
from krimi.common.storage.archive import Format, read_archive

# Only the module of the file's own kind is imported: all of them would take seconds.
_MODULE_OF = {
    "krimi price levels": "levels.result",
    "krimi price monitor": "monitoring.result",
    "krimi.SpatialImputer": "imputation.layers.spatial_imputer",
    "kriging": "kriging.estimator",
    "cokriging": "kriging.cokriging.estimator",
}


def load(path: PathLike) -> Any:
    """Read a result or a fitted model that its `save` wrote, in this or an earlier release.

    Nothing in the file is run as code.

    Returns:
        The object that was saved, such as a `PriceLevels`.

    Raises:
        InputError: If the file is missing or damaged, or a later release wrote it in a newer format.

    Examples:
        >>> import krimi
        >>> example = krimi.load_example()
        >>> result = krimi.price_levels(example.regions, example.prices, imputer=None, index="cpd")
        >>> krimi.load(result.save("georgia.krimi")).levels.equals(result.levels)
        True
    """
    return read_archive(path, _format_called)


def _format_called(name: str) -> Format:
    if name not in _MODULE_OF:
        raise ValueError(f"it holds {name!r}, which may need a later release")
    return importlib.import_module(f"krimi.{_MODULE_OF[name]}").FORMAT
