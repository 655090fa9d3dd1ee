"""The usual DNA models, scaled to one expected substitution per unit of branch length."""

import numpy as np
from numpy.typing import ArrayLike

from sphscan.arrays import Floats
from sphscan.errors import InputError
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.labelled import as_floats
from sphscan.phylo.model import Model, as_distribution
from sphscan.phylo.tree import Tree

_PAIRS = ("AC", "AG", "AT", "CG", "CT", "GT")


def gamma_rates(alpha: float, categories: int = 4) -> Floats:
    """The mean rates of equally likely categories of a gamma distribution with shape `alpha` and mean 1.

    Args:
        alpha: The shape. The lower it is, the more the rates differ.
        categories: The number of categories.

    Returns:
        The rates, in ascending order.

    Example:
        >>> sphscan.gamma_rates(0.5, 4).round(2).tolist()
        [0.03, 0.25, 0.82, 2.89]
    """
    from scipy.special import gammainc, gammaincinv

    if not (0 < alpha < np.inf and categories >= 1):
        raise InputError(
            f"gamma rates need a positive shape and a category or more, not {alpha}, {categories}."
        )
    cuts = gammaincinv(alpha, np.linspace(0, 1, categories + 1))
    return np.diff(gammainc(alpha + 1, cuts)) * categories


def gtr(
    tree: Tree, exchangeabilities: ArrayLike, frequencies: ArrayLike, *, category_rates: ArrayLike = (1.0,)
) -> Model:
    """The general reversible model.

    Args:
        tree: The tree, with lengths in substitutions per site.
        exchangeabilities: The relative rates of AC, AG, AT, CG, CT and GT.
        frequencies: The stationary frequencies of A, C, G and T.
        category_rates: Equally likely factors on a site's rate, as from `gamma_rates`.

    Returns:
        The model, with one substitution per unit of length.

    Example:
        >>> tree = sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);")
        >>> sphscan.gtr(tree, [1, 4, 1, 1, 4, 1], [0.25] * 4).rate_matrix[0].round(2).tolist()
        [-1.0, 0.17, 0.67, 0.17]
    """
    pairs = as_floats(exchangeabilities, _PAIRS, "exchangeabilities")
    if pairs.shape != (6,):
        raise InputError(f"GTR needs six exchangeabilities ({', '.join(_PAIRS)}), not {pairs.tolist()}.")
    stationary = as_distribution(frequencies, len(DNA), "base frequencies", DNA)
    matrix = np.zeros((4, 4))
    matrix[np.triu_indices(4, 1)] = pairs
    matrix = (matrix + matrix.T) * stationary
    exit_rates = matrix.sum(axis=1)
    matrix = (matrix - np.diag(exit_rates)) / (abs(stationary @ exit_rates) or 1)
    return Model(tree, matrix, root_frequencies=stationary, category_rates=category_rates)


def hky85(tree: Tree, kappa: float, frequencies: ArrayLike, *, category_rates: ArrayLike = (1.0,)) -> Model:
    """The model of Hasegawa, Kishino and Yano.

    Args:
        tree: The tree, with lengths in substitutions per site.
        kappa: The ratio of the transition rate to the transversion rate.
        frequencies: The stationary frequencies of A, C, G and T.
        category_rates: Equally likely factors on a site's rate, as from `gamma_rates`.

    Returns:
        The model, with one substitution per unit of length.

    Example:
        >>> tree = sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);")
        >>> sphscan.hky85(tree, 2, [0.25] * 4).rate_matrix[0].round(2).tolist()
        [-1.0, 0.25, 0.5, 0.25]
    """
    return gtr(tree, [1, kappa, 1, 1, kappa, 1], frequencies, category_rates=category_rates)


def jc69(tree: Tree, *, category_rates: ArrayLike = (1.0,)) -> Model:
    """The model of Jukes and Cantor: all substitutions are equally fast.

    Args:
        tree: The tree, with lengths in substitutions per site.
        category_rates: Equally likely factors on a site's rate, as from `gamma_rates`.

    Returns:
        The model, with one substitution per unit of length.

    Example:
        >>> tree = sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);")
        >>> sphscan.jc69(tree).rate_matrix[0].round(2).tolist()
        [-1.0, 0.33, 0.33, 0.33]
    """
    return hky85(tree, 1, np.full(4, 0.25), category_rates=category_rates)
