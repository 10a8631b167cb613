"""Copulas: the dependence between outputs, apart from their marginal distributions."""

from skprob.copulas._base import Copula, IndependenceCopula
from skprob.copulas._elliptical import normal_scores as normal_scores
from skprob.copulas._gaussian import GaussianCopula
from skprob.copulas._student import StudentCopula
from skprob.copulas._vine import VineCopula

__all__ = ["Copula", "GaussianCopula", "IndependenceCopula", "StudentCopula", "VineCopula"]
