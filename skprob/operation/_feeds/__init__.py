"""Several feeds of weather or of power forecasts, each trusted as far as it deserves.

============== =======================================================================
``_layout``    which columns belong to which feed, and their values as plain numbers
``_agreement`` how the feeds usually agree, and so what a missing one would have said
``_checks``    the rows in which a feed is lost, stale, rescaled or upgraded
``_watch``     the estimator that checks the feeds and follows their recent skill
``_pool``      a model of all feeds and one of each, weighted by PCSGE's gate
============== =======================================================================
"""

from skprob.operation._feeds._layout import Feed, find_feeds
from skprob.operation._feeds._pool import FeedPool
from skprob.operation._feeds._watch import FeedWatch, Weighing, feed_table

__all__ = ["Feed", "FeedPool", "FeedWatch", "Weighing", "feed_table", "find_feeds"]
