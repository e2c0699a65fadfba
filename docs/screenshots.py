"""Take the gallery's pictures of the report and of QGIS: `python -m docs.screenshots`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.maps.programs import chromium, run_in_qgis


def take(work: Path, images: Path) -> None:
    subprocess.run([sys.executable, "-m", "krimi", "demo", "--no-monitor", "-o", work], check=True)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 1160})
        page.goto((work / "levels.html").as_uri())
        page.screenshot(path=images / "report.png")
    request = {"project": work / "levels.qgz", "picture": images / "qgis.png"}
    run_in_qgis(Path(__file__).with_name("qgis_window.py"), request, work)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        take(Path(folder), Path(__file__).with_name("images"))
