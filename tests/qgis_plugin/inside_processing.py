"""Run by the Python of QGIS: installs the zip as QGIS does, and runs the algorithms as the toolbox does."""

import sys
import zipfile
from pathlib import Path

import qgis.utils
from inside_qgis import describe_layer, serve
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsProject


class Log(QgsProcessingFeedback):
    def __init__(self, cancel):
        super().__init__()
        self.cancel_on_start = cancel
        self.warnings = []

    def pushWarning(self, text):
        self.warnings.append(text)

    def pushCommandInfo(self, text):
        if self.cancel_on_start:
            self.cancel()


def install(archive):
    plugins = Path(QgsApplication.qgisSettingsDirPath()) / "python" / "plugins"
    zipfile.ZipFile(archive).extractall(plugins)
    sys.path += [str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"), str(plugins)]
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.plugin_paths = [str(plugins)]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("krimi_qgis") and qgis.utils.startProcessingPlugin("krimi_qgis")


def run(algorithm, parameters, command, cancel=False):
    import processing
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("KRIMI_COMMAND", command)
    QgsProject.instance().clear()
    log = Log(cancel)
    try:
        results = processing.runAndLoadResults(algorithm, parameters, feedback=log)
    except QgsProcessingException as error:
        return {"error": str(error)}
    layers = [describe_layer(layer) for layer in QgsProject.instance().mapLayers().values()]
    return {"results": results, "layers": layers, "warnings": log.warnings}


def run_all(request):
    install(request["zip"])
    registry = QgsApplication.processingRegistry()
    answer = {name: run(**{"command": request["krimi"], **call}) for name, call in request["calls"].items()}
    answer["help"] = {one.id(): one.shortHelpString() for one in registry.providerById("krimi").algorithms()}
    answer["version"] = qgis.utils.pluginMetadata("krimi_qgis", "version")
    answer["unloads"] = qgis.utils.unloadPlugin("krimi_qgis") and registry.providerById("krimi") is None
    return answer


if __name__ == "__main__":
    serve(run_all)
