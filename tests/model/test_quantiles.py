import numpy as np
import pytest
from scipy import stats

from heatrb.model.quantiles import quick_quantiles

LEVELS = np.r_[2.0**-53, 1e-9, np.linspace(0.01, 0.99, 50), 1 - 1e-9]


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_forms_are_scipys_quantiles(seed):
    rng = np.random.default_rng(seed)
    low, (a, b, scale) = rng.normal(0, 6), rng.lognormal(0, 1, 3)
    for law in (
        stats.norm(low, scale=scale),
        stats.uniform(loc=low),
        stats.lognorm(s=a, scale=scale),
        stats.beta(a, b, low, scale),
        stats.truncnorm(low, low + 3 * b, 5, scale),
        stats.truncnorm(low, np.inf, loc=5),
        stats.gamma(a),
    ):
        assert quick_quantiles(law)(LEVELS) == pytest.approx(law.ppf(LEVELS), rel=1e-6, abs=1e-9)
