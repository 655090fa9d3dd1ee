import numpy as np
import pytest
from scipy.special import logsumexp

from sphscan.formats.newick import parse_newick
from sphscan.mapping.pruner import Pruner
from sphscan.phylo.dna_models import jc69


@pytest.mark.parametrize("ladder", [False, True])
@pytest.mark.parametrize("n_tips, n_first", [(500, 240), (5000, 2490)])
def test_a_long_run_of_like_tips_does_not_underflow_the_other_states(n_tips, n_first, ladder):
    tips = [f"t{tip}:0.1" for tip in range(n_tips)]
    inner = "(" * (n_tips - 2) + f"{tips[0]}," + "):0,".join(tips[1:]) if ladder else ",".join(tips)
    model = jc69(parse_newick(f"({inner});"))
    codes = (np.arange(n_tips) >= n_first).astype(np.uint8)[:, None]
    change = (1 - np.exp(-0.4 / 3)) / 4
    alike = np.array([n_first, n_tips - n_first, 0, 0])
    exact = logsumexp(np.log(0.25) + alike * np.log(1 - 3 * change) + (n_tips - alike) * np.log(change))
    assert Pruner(model).run(codes)[0, 0] == pytest.approx(exact, rel=1e-12)
