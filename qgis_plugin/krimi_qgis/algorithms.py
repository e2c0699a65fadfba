"""The three algorithms. Each turns its dialog into a command line."""

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingException
from qgis.core import QgsProcessingParameterEnum as Choice
from qgis.core import QgsProcessingParameterFeatureSource as Source
from qgis.core import QgsProcessingParameterField as Field
from qgis.core import QgsProcessingParameterNumber as Number
from qgis.core import QgsProcessingParameterString as Text

from .base import Dialog, KrimiAlgorithm

_SHAPES = [QgsProcessing.TypeVectorPolygon, QgsProcessing.TypeVectorPoint]
_IMPUTERS = ["joint", "krimi", "pspline", "linear", "kriging", "regression"]


def _field(name: str, description: str, source: str, **options: Any) -> Field:
    return Field(name, description, parentLayerParameterName=source, **options)


def _choice(name: str, description: str, options: list[str]) -> Choice:
    return Choice(name, description, options, defaultValue=options[0], usesStaticStrings=True)


def _trend() -> Text:
    return Text("TREND", "Trend formula, such as log(income) + coastal", optional=True)


def _imputations() -> Number:
    return Number("IMPUTATIONS", "Number of imputations", defaultValue=20, minValue=2)


class PriceLevels(KrimiAlgorithm):
    """Estimates a price level with a 95% interval for every region, surveyed or not.

    The prices are a table with one row per price. Give its region field, or its longitude and latitude.
    A map (.png) and a report (.html) are written beside the GeoPackage.
    """

    command, title, layer_name = "levels", "Price levels", "levels"
    has_report = True

    def own_parameters(self) -> list[Any]:
        return [
            Source("REGIONS", "Regions", _SHAPES),
            _field("ID", "Id of the regions", "REGIONS"),
            Source("PRICES", "Prices", [QgsProcessing.TypeVector]),
            _field("REGION", "Region of the price", "PRICES", optional=True),
            _field("PRODUCT", "Product", "PRICES", allowMultiple=True),
            _field("PRICE", "Price", "PRICES"),
            _field("PERIOD", "Period", "PRICES", optional=True),
            _trend(),
            _field("POPULATION", "Population, to weight the base", "REGIONS", optional=True),
        ]

    def advanced_parameters(self) -> list[Any]:
        return [
            _field("LONGITUDE", "Longitude of the price, in place of its region", "PRICES", optional=True),
            _field("LATITUDE", "Latitude of the price", "PRICES", optional=True),
            Text("BASE", "Id of the region that equals 100", optional=True),
            _choice("IMPUTER", "Imputer", [*_IMPUTERS, "none"]),
            Text("INDEX", "Index method, such as nlcpd or cpd", defaultValue="nlcpd"),
            _imputations(),
        ]

    def arguments(self, dialog: Dialog) -> list[str]:
        texts = ("ID", "REGION", "PRICE", "PERIOD", "TREND", "POPULATION", "LONGITUDE", "LATITUDE", "BASE")
        return [
            dialog.file("REGIONS", "gpkg"),
            dialog.file("PRICES", "csv"),
            *dialog.options(*texts, "IMPUTER", "INDEX"),
            *(f"--product={field}" for field in dialog.fields("PRODUCT")),
            f"-m{dialog.text('IMPUTATIONS')}",
        ]


class ImputeAttributes(KrimiAlgorithm):
    """Fills the gaps in numeric fields from the neighbours, the other fields and a trend.

    Each field X gets its predictive mean in the gaps, and the new fields X_sd and X_imputed.
    """

    command, title, layer_name = "impute", "Impute attributes", "imputed"

    def own_parameters(self) -> list[Any]:
        return [
            Source("INPUT", "Layer", _SHAPES),
            _field("COLUMNS", "Fields to fill", "INPUT", type=Field.Numeric, allowMultiple=True),
            _trend(),
            _choice("TRANSFORM", "Transform", ["none", "log", "logit"]),
        ]

    def advanced_parameters(self) -> list[Any]:
        return [_choice("METHOD", "Method", _IMPUTERS), _imputations()]

    def arguments(self, dialog: Dialog) -> list[str]:
        return [
            dialog.file("INPUT", "gpkg"),
            *(f"--columns={field}" for field in dialog.fields("COLUMNS")),
            *dialog.options("TREND", "METHOD"),
            *dialog.options("TRANSFORM", unless="none"),
            f"-m{dialog.text('IMPUTATIONS')}",
        ]


class Krige(KrimiAlgorithm):
    """Predicts a field, with its standard deviation and a 95% interval, by universal kriging.

    Give either a layer to predict onto, or the size of the cells of a grid.
    """

    command, title, layer_name = "krige", "Krige", "kriged"
    is_random = False

    def own_parameters(self) -> list[Any]:
        return [
            Source("INPUT", "Observations", _SHAPES),
            _field("VALUE", "Field to predict", "INPUT", type=Field.Numeric),
            Source("ONTO", "Layer to predict onto", _SHAPES, optional=True),
            Number(
                "CELL_SIZE", "Or the cell size of a grid, in metres", Number.Double, optional=True, minValue=0
            ),
            _trend(),
            _choice("TRANSFORM", "Transform", ["none", "log"]),
        ]

    def advanced_parameters(self) -> list[Any]:
        return [
            Source("CLIP", "Polygons that the grid covers", [QgsProcessing.TypeVectorPolygon], optional=True),
            Text("COVARIANCE", "Covariance family, such as exponential or matern", defaultValue="auto"),
        ]

    def arguments(self, dialog: Dialog) -> list[str]:
        onto, clip = dialog.file("ONTO", "gpkg"), dialog.file("CLIP", "gpkg")
        if bool(onto) == bool(dialog.text("CELL_SIZE")):
            raise QgsProcessingException("Give either a layer to predict onto or a cell size.")
        return [
            dialog.file("INPUT", "gpkg"),
            *([f"--onto={onto}"] if onto else []),
            *([f"--clip={clip}"] if clip else []),
            *dialog.options("VALUE", "CELL_SIZE", "TREND", "COVARIANCE"),
            *dialog.options("TRANSFORM", unless="none"),
        ]
