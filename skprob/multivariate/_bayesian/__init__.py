"""The Bayesian model of trajectories of Thorarinsdottir, Løland and Lenkoski (2021)."""

from skprob.multivariate._bayesian._estimator import BayesianTrajectoryForecaster

__all__ = ["BayesianTrajectoryForecaster"]
