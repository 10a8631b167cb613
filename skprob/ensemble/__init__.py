"""Combine power models across weather models, by where each does well.

The equations of Gensler (2019), chapter 4, are in these modules:

=================== ===================================================================
``_soft_gate``      soft gating (4.5)
``_factors``        the six factors of a weight (4.9, 4.10)
``_records``        the members' errors: global (4.12), local (4.19) and by lead (4.26)
``_local_skill``    the neighbours of a weather situation (4.18)
``_weighting``      from errors to weights (4.8, 4.13 to 4.31), and the best etas (4.32)
``_scoring``        the scoring rules of the probabilistic ensemble (7.2)
=================== ===================================================================
"""

from skprob.ensemble._csge import CSGERegressor
from skprob.ensemble._gate import Gate as Gate
from skprob.ensemble._pcsge import PCSGE
from skprob.ensemble._soft_gate import soft_gate

__all__ = ["PCSGE", "CSGERegressor", "soft_gate"]
