"""A fleet on a Dask cluster of processes, one of which is killed in the middle of each step."""

import os
import threading

import pytest
from pandas.testing import assert_frame_equal

from skprob.io import store_weather
from tests.job.fleets import DAY, UNTIL, days, make_job, make_small, simulate

distributed = pytest.importorskip("distributed")
pytest.importorskip("pyarrow")
AS_SMALL = """
import pytest
from tests.job.fleets import make_small
make_small(pytest.MonkeyPatch())
"""


class Killer(distributed.SchedulerPlugin):
    """When it is armed, it ends the worker that has the second task of a step."""

    name = "killer"

    def __init__(self, scheduler):
        self.scheduler, self.left, self.killed = scheduler, 0, []

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing" and self.left:
            self.left -= 1
            if not self.left:
                self.killed.append(
                    pid := self.pids[self.scheduler.tasks[key].processing_on.address]
                )
                threading.Timer(0.02, os.kill, [pid, 9]).start()


def test_a_cluster_gives_the_same_numbers_when_a_worker_is_killed(tmp_path, monkeypatch):
    make_small(monkeypatch)
    fleet, store = simulate(), tmp_path / "store"
    store_weather(fleet.runs, store)
    fleet.meter.to_parquet(meter := tmp_path / "meter.parquet")

    def tables(arm, **how):
        job = make_job(fleet.sites, workdir=tmp_path, **how)
        arm()
        job.fit(meter, store, until=UNTIL).update(days(fleet.meter, UNTIL, "2023-02-12"), store)
        arm()
        forecast = job.predict(store, day=DAY)
        replayed = job.backtest(meter, store, start="2023-02-11", update="1D", end="2023-02-13")
        return forecast.to_frame(), replayed.to_frame()

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            preload=[AS_SMALL],
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster.scheduler.add_plugin(killer := Killer(cluster.scheduler))

        def arm():
            client.wait_for_workers(2)
            killer.pids, killer.left = client.run(os.getpid), 2

        remote = tables(arm, scheduler=cluster.scheduler_address)
    assert len(set(killer.killed)) == 2
    for found, expected in zip(remote, tables(lambda: None), strict=True):
        assert_frame_equal(found, expected, check_exact=True)
