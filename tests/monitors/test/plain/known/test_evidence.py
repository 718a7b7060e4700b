import numpy as np
import pytest
from scipy import stats

from cpmstream.monitors.test.plain.known import evidence
from cpmstream.monitors.test.plain.known.evidence import Level, against


@pytest.mark.parametrize("share", [0, 0.02, 0.4, 1])
def test_the_evidence_of_a_share_is_the_ratio_of_bernoulli_likelihoods(rng, share):
    flags = 1.0 * (rng.random(200) < share)
    ratio = stats.bernoulli.logpmf(flags, flags.mean()) - stats.bernoulli.logpmf(flags, 0.1)
    baseline = Level(0.1, 0.09, True, 1.0, 1.0)
    assert against(baseline, evidence.total(flags)) == pytest.approx(ratio.sum())


@pytest.mark.parametrize("sd", [0.5, 6])
@pytest.mark.parametrize(("narrowest", "widest"), [(1.0, 1.0), (1.0, np.inf), (0.0, np.inf)])
def test_the_evidence_of_numbers_is_the_ratio_of_normal_likelihoods(rng, sd, narrowest, widest):
    values = rng.normal(4, sd, 50)
    variance = np.clip((50 * values.var() + 2 * 4) / 52, 4 * narrowest, 4 * widest)
    own = stats.norm.logpdf(values, values.mean(), np.sqrt(variance))
    baseline = Level(3.0, 4.0, False, narrowest, widest)
    expected = np.sum(own - stats.norm.logpdf(values, 3, 2))
    assert against(baseline, evidence.total(values)) == pytest.approx(expected)
