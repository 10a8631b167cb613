"""The vine copula, on pyvinecopulib."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from skprob._data.validation import FloatArray, check_choice
from skprob._numerics.correlation import pair_correlations, pair_sums
from skprob._runtime.optional import import_extra
from skprob._runtime.parallel import available_threads
from skprob.copulas._base import Copula, pseudo_observations
from skprob.copulas._layout import Layout


class VineCopula(Copula):
    """Links a few sites pair by pair, each pair with the family of copula that fits it best.

    The families are parametric, and Akaike's information criterion chooses among them.

    It can follow asymmetric and tail dependence, at the cost of a fit for every pair of
    outputs: a few seconds each for a year of hours, spread over the cores. It learns from the
    ranks of ``U``, and needs the ``vine`` extra.

    Parameters
    ----------
    structure : {"c-vine", "r-vine"}, default="c-vine"
        A C-vine's trees are stars, with the output that is most correlated with the others at
        the centre of the first. An R-vine's trees join the most dependent pairs.
    families : sequence of str, default=("gaussian", "student", "clayton", "gumbel", "frank")
        The candidates beside independence, with their rotations. Also "joe", "bb1", "bb6",
        "bb7", "bb8" and "tawn".
    max_trees : int, optional
        Pairs in later trees are independent, which saves time with many outputs.

    Attributes
    ----------
    vine_json_ : str
        The fitted vine, for ``pyvinecopulib.Vinecop.from_json``.
    families_ : list of list of str
        The family of each pair, tree by tree.

    See Also
    --------
    GaussianCopula : The default, which is much quicker.

    References
    ----------
    Gilbert, Browell and McMillan, "Leveraging turbine-level data for improved probabilistic
    wind power forecasting", section II.

    Examples
    --------
    >>> from skprob.copulas import VineCopula
    >>> VineCopula("r-vine").fit(U).sample(1000)  # doctest: +SKIP
    """

    def __init__(
        self,
        structure: str = "c-vine",
        *,
        families: Sequence[str] = ("gaussian", "student", "clayton", "gumbel", "frank"),
        max_trees: int | None = None,
    ) -> None:
        self.structure = structure
        self.families = families
        self.max_trees = max_trees

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        vines = import_extra("pyvinecopulib", "vine")
        check_choice(self.structure, "structure", ["c-vine", "r-vine"])
        ranks, weights = pseudo_observations(uniforms[weights > 0]), weights[weights > 0]
        n_outputs = ranks.shape[1]
        if min(ranks.shape) < 2:
            vine = vines.Vinecop.from_dimension(n_outputs)
        else:
            structure = None
            if self.structure == "c-vine":
                correlation, _ = pair_correlations(pair_sums(ranks - 0.5, weights))
                # The library counts from 1, and takes the last in the order for the root.
                order = np.argsort(np.nansum(np.abs(correlation), axis=0)) + 1
                structure = vines.CVineStructure(order.tolist())
            controls = self._controls(vines, weights)
            vine = vines.Vinecop.from_data(np.asfortranarray(ranks), controls, structure=structure)
        self.vine_json_ = vine.to_json()
        self.families_ = [[family.name for family in tree] for tree in vine.families]

    def _controls(self, vines: Any, weights: FloatArray) -> Any:
        known = {family.name: family for family in vines.families.parametric}
        names = [self.families] if isinstance(self.families, str) else self.families
        for name in names:
            check_choice(name, "Each of families", known)
        controls = vines.FitControlsVinecop(
            family_set=[known[name] for name in dict.fromkeys(["indep", *names])],
            selection_criterion="aic",
            num_threads=available_threads(),
        )
        if np.ptp(weights):
            controls.weights = weights / weights.mean()
        if self.max_trees is not None:
            controls.trunc_lvl = check_scalar(self.max_trees, "max_trees", Integral, min_val=1)
        return controls

    def _couple(self, sources: FloatArray) -> FloatArray:
        vine = import_extra("pyvinecopulib", "vine").Vinecop.from_json(self.vine_json_)
        # The last in the order is drawn first, and all others depend on it.
        ordered = np.empty_like(sources, order="F")
        ordered[:, np.array(vine.order[::-1]) - 1] = sources
        return vine.inverse_rosenblatt(ordered, num_threads=available_threads())
