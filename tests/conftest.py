import os

# Set before NumPy and Matplotlib load: test workers would otherwise compete for cores or ask for a screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

from benchmarks.location import DATA


@pytest.fixture(scope="session")
def data_folder():
    if not DATA.is_dir():
        pytest.skip(f"The published data sets are not in {DATA}; set KRIMI_DATA to their folder.")
    return DATA
