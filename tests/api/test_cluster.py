import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import krimi
from krimi.cli import main
from krimi.imputation import JointImputer, simulate_panel
from krimi.kriging import Kriging
from tests.spatial.shapes import squares

REGIONS = squares(6, 5)
PRICES = pd.concat(
    simulate_panel(REGIONS, 6, random_state=period).prices.assign(period=period) for period in range(8)
)

pytestmark = [pytest.mark.filterwarnings("ignore::krimi.KrimiWarning"), pytest.mark.slow]


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        yield client


def levels():
    return krimi.price_levels(
        REGIONS, PRICES, imputer=JointImputer(warmup=30, sweeps=30), m=6, random_state=0
    )


def validation():
    return krimi.validate(REGIONS, PRICES.query("period == 0"), methods="linear", repeats=2, random_state=0)


def kriged():
    model = Kriging("exponential", support="point").fit(REGIONS, REGIONS.centroid.x.to_numpy() % 7)
    targets = REGIONS.sample_points(2000, rng=0).explode().to_frame()
    return model.predict_frame(targets)[["mean", "sd"]]


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("work", [validation, kriged])
def test_a_cluster_gives_the_numbers_of_one_process(client, work):
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        spread = work()
    assert tasks_done(client) > before
    pd.testing.assert_frame_equal(spread, work(), check_exact=True)


def test_the_command_runs_on_a_scheduler(client, tmp_path):
    REGIONS.rename_axis("id").to_file(tmp_path / "regions.gpkg")
    PRICES.query("period < 2").to_csv(tmp_path / "prices.csv", index=False)
    command = (
        f"levels {tmp_path}/regions.gpkg {tmp_path}/prices.csv --id id --seed 1 -m 3 --no-report".split()
    )
    before = tasks_done(client)
    for name, options in {"alone": [], "spread": ["--scheduler", client.scheduler.address]}.items():
        outcome = CliRunner().invoke(main, [*command, *options, "--output", f"{tmp_path}/{name}.csv"])
        assert outcome.exit_code == 0, outcome.output
    assert tasks_done(client) > before
    assert (tmp_path / "alone.csv").read_text() == (tmp_path / "spread.csv").read_text()


def test_stopping_a_worker_midway_changes_nothing(client):
    finished = threading.Event()

    def stop_a_busy_worker():
        while not finished.is_set():
            for nanny in client.cluster.workers.values():
                if client.processing().get(nanny.worker_address):
                    os.kill(nanny.pid, signal.SIGTERM)
                    return True
            time.sleep(0.01)
        return False

    with ThreadPoolExecutor(1) as pool:
        stopped = pool.submit(stop_a_busy_worker)
        try:
            with joblib.parallel_config(backend="dask"):
                spread = levels()
        finally:
            finished.set()
    assert stopped.result() and spread.imputations.over_time
    pd.testing.assert_frame_equal(spread.levels, levels().levels, check_exact=True)
