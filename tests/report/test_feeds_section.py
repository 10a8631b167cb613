"""What the report says of a job's weather feeds."""

import pandas as pd
import pytest

from skprob.job import Job
from skprob.report import Report
from skprob.report._feeds import feed_tables
from tests.job.test_feeds import DAY, LAST, desk, quickly


def test_the_feeds_are_judged_in_the_jobs_own_unit(tmp_path):
    feeds, power, _ = desk()
    made = quickly(Job("power", capacity=50).backtest, power[:DAY], feeds, start=LAST, update="1D")
    table, weights = feed_tables(made, power.reindex(made.distribution.index))
    report = Report(made._delivered_in("15min", "kWh"), (1000 * power).rename("power_kw"))
    pd.testing.assert_frame_equal(report.feeds, table)
    pd.testing.assert_frame_equal(report.feed_weights, weights)
    pytest.importorskip("matplotlib")
    report.to_html(path := tmp_path / "page.html")
    assert "<h2>Weather feeds" in path.read_text(encoding="utf-8")
