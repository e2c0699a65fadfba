"""Where the published data sets lie. They are not part of the repository."""

import os
from pathlib import Path

DATA = Path(os.environ.get("KRIMI_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
