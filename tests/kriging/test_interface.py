"""The ways in which layers, values and options reach a model."""

from threadpoolctl import ThreadpoolController

from benchmarks.kriging_fields import TRUTH, field, scattered
from krimi.kriging import Kriging, layer_model
from krimi.kriging.systems import System

DATA, TARGETS = field(40), scattered(5, seed=1)


def test_small_algebra_runs_on_one_blas_thread(monkeypatch):
    blas, seen = ThreadpoolController().select(user_api="blas"), []

    def watch(owner, name):
        def watched(*arguments, original=getattr(owner, name)):
            seen.append({library["num_threads"] for library in blas.info()})
            return original(*arguments)

        monkeypatch.setattr(owner, name, watched)

    watch(System, "of")
    watch(layer_model, "predict_held_out")
    watch(layer_model.simulation, "draw_errors")
    with blas.limit(limits=2):
        kriging = Kriging(TRUTH).fit(DATA, "z")
        kriging.cross_validate()
        kriging.simulate(TARGETS)
    assert seen == [{1}] * 3
