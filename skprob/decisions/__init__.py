"""From a forecast to a decision: what to bid, what that earned, and how much reserve to hold."""

from skprob.decisions._bidder import Bidder
from skprob.decisions._known_costs import optimal_bid, reserve, revenue

__all__ = ["Bidder", "optimal_bid", "reserve", "revenue"]
