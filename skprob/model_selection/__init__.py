"""Folds that respect time, out-of-fold forecasts and backtests."""

from skprob.model_selection._backtest import backtest
from skprob.model_selection._handover import handed_over as handed_over
from skprob.model_selection._handover import may_hand_over as may_hand_over
from skprob.model_selection._out_of_fold import OutOfFold, cross_val_predict_dist, out_of_fold
from skprob.model_selection._split import BlockKFold, RollingOrigin

__all__ = [
    "BlockKFold",
    "OutOfFold",
    "RollingOrigin",
    "backtest",
    "cross_val_predict_dist",
    "out_of_fold",
]
