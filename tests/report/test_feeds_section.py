"""What the report says of a job's weather feeds."""

import pandas as pd

from skprob.job import Job
from skprob.report import Report
from skprob.report._feeds import feed_tables
from tests.job.test_feeds import DAY, desk, quickly


def test_the_feeds_are_judged_in_the_jobs_own_unit(page_of):
    feeds, power, _ = desk()
    made = quickly(Job("power", capacity=50).backtest, power[:DAY], feeds, start=DAY)
    table, weights = feed_tables(made, power.reindex(made.distribution.index))
    report = Report(made._delivered_in("15min", "kWh"), (1000 * power).rename("power_kw"))
    pd.testing.assert_frame_equal(report.feeds, table)
    pd.testing.assert_frame_equal(report.feed_weights, weights)
    assert "<h2>Weather feeds" in page_of(report)
