"""The QGIS plug-in of krimi. It runs the `krimi` command, so the Python of QGIS needs no packages."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
