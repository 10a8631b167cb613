import os

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from skprob import Climatology, CopulaForecaster, QuantileGBT
from skprob._runtime.parallel import available_threads, run_tasks
from skprob.datasets import make_wind_farms
from skprob.model_selection import backtest

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    """A worker process with two threads, whose libraries would each take four more."""
    dask = pytest.importorskip("dask")
    greedy = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "4")
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set({"distributed.nanny.pre-spawn-environ": greedy}),
    ):
        for name, value in greedy.items():
            patch.setenv(name, value)
        with (
            distributed.LocalCluster(
                n_workers=1,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            distributed.Client(cluster) as connected,
        ):
            yield connected


@pytest.fixture(scope="module")
def farms():
    return make_wind_farms(3, n_days=12, capacity="random", random_state=0)


def on_cluster(client, work):
    """The result of `work`, and the number of tasks that the cluster ran for it."""

    def finished():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1]

    before = finished()
    with joblib.parallel_config(backend="dask"):
        result = work()
    return result, finished() - before


def test_sites_fitted_on_a_cluster_equal_the_serial_run(client, farms):
    trees = QuantileGBT(bounds=(0, 1), n_estimators=5, num_leaves=4, n_refinements=1, cv=2)
    model = CopulaForecaster(trees, columns=farms.columns, sites=farms.sites, cv=2, random_state=0)

    def work():
        return model.fit(farms.X, farms.y).predict_dist(farms.X[:5]).values

    remote, n_tasks = on_cluster(client, work)
    assert 0 < n_tasks <= 3
    np.testing.assert_array_equal(remote, work())


@pytest.mark.parametrize("verbose", [False, True])
def test_a_backtest_on_a_cluster_equals_the_serial_run(client, farms, verbose):
    model = CopulaForecaster(Climatology(), cv=2, n_scenarios=20, random_state=0)

    def work():
        return backtest(model, farms.X, farms.y, step="2D", verbose=verbose).values

    remote, n_tasks = on_cluster(client, work)
    assert n_tasks > 0
    np.testing.assert_array_equal(remote, work())


def test_a_task_keeps_to_the_thread_of_its_worker(client):
    def look(_):
        pools = [pool["num_threads"] for pool in threadpool_info()]
        return os.getpid(), os.environ["OMP_NUM_THREADS"], max(available_threads(), *pools)

    seen, _ = on_cluster(client, lambda: run_tasks(look, range(8)))
    ((process, setting, threads),) = set(seen)
    assert process != os.getpid()
    assert (setting, threads) == ("4", 1)
