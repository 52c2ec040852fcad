import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import mixquorum as mq
from mixquorum import study
from mixquorum.study.quadratic import chance_positive
from tests.families.examples import random_mixture
from tests.reference import as_mixture, reference

MIXSIM = reference("mixsim")


@pytest.mark.parametrize("name", MIXSIM)
def test_overlaps_match_mixsim(name):
    expected = np.array(MIXSIM[name]["omega_map"], dtype=float)
    np.fill_diagonal(expected, 0)
    np.testing.assert_allclose(study.overlap(as_mixture(MIXSIM[name])), expected, rtol=0, atol=1e-5)


def chance_in_one_variable(square, slope, constant):
    discriminant = slope**2 - 4 * square * constant
    if discriminant <= 0:
        return float(square > 0)
    half = -(slope + np.copysign(np.sqrt(discriminant), slope)) / 2
    between = abs(stats.norm.cdf(half / square) - stats.norm.cdf(constant / half))
    return 1 - between if square > 0 else between


def test_one_variable_matches_the_roots_of_the_parabola():
    rng = np.random.default_rng(0)
    forms = rng.choice([-1, 1], (1000, 3)) * 10 ** rng.uniform(-6, 2, (1000, 3))
    found = chance_positive(forms[:, :1], forms[:, 1:2], forms[:, 2])
    np.testing.assert_allclose(found, [chance_in_one_variable(*f) for f in forms], atol=1e-6)


def test_two_variables_on_any_scales_match_an_average_over_one():
    rng = np.random.default_rng(1)
    forms = rng.choice([-1, 1], (150, 5)) * 10 ** rng.uniform(-4, 1, (150, 5))
    found = chance_positive(forms[:, :2], forms[:, 2:4], forms[:, 4])
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for (a, b, c, d, e), chance in zip(forms, found, strict=True):
        limits = (c**2 / (4 * a) - b * z**2 - d * z - e) / a  # of (x + c / 2a) ** 2
        reach, centre = np.sqrt(np.maximum(limits, 0)), -c / (2 * a)
        inside = (ndtr(centre + reach) - ndtr(centre - reach)).mean()
        assert chance == pytest.approx(1 - inside if a > 0 else inside, abs=1e-4)


@pytest.mark.parametrize("d", [1, 2, 50])
@pytest.mark.parametrize(("shift", "ratio"), [(0, 1.3), (2, 1.3), (0.1, 4), (9, 0.9)])
def test_spheres_match_the_noncentral_chi_square(d, shift, ratio):
    means = np.outer([0, shift], np.ones(d)) / np.sqrt(d)
    pair = mq.Mixture([0.3, 0.7], mq.Gaussian(means, [np.eye(d), ratio * np.eye(d)]))
    centre = shift / (ratio - 1)
    level = d * np.log(ratio) - 2 * np.log(0.7 / 0.3) + shift * centre
    inside = stats.ncx2.cdf(level / (1 - 1 / ratio), d, centre**2)
    assert study.overlap(pair)[0, 1] == pytest.approx(1 - inside if ratio > 1 else inside, abs=1e-7)


@pytest.mark.parametrize(("weights", "expected"), [([0.5, 0.5], [0.5, 0.5]), ([0.4, 0.6], [1, 0])])
def test_identical_components_go_to_the_heavier(weights, expected):
    twins = mq.Mixture(weights, random_mixture("gaussian").components[[0, 0]])
    assert study.overlap(twins).sum(axis=1).tolist() == expected


@pytest.mark.parametrize(
    ("k", "d", "target"), [(5, 10, 0.1), (3, 1, 0.3), (4, 2, 0.001), (2, 50, 0.2), (2, 3, 0.95)]
)
def test_a_random_mixture_has_the_overlap_asked_for(k, d, target):
    truth = study.random_mixture(k, d, target, random_state=0)
    chances = study.overlap(truth)
    assert (chances + chances.T).max() == pytest.approx(target, rel=1e-5)
    np.testing.assert_allclose(truth.weights, 1 / k)
    assert ((truth.components.means >= 0) & (truth.components.means <= 1)).all()
    values = np.linalg.eigvalsh(truth.components.covariances)
    assert np.sqrt(1 - values[:, 0] / values[:, -1]).max() <= 0.9 + 1e-9


def test_the_seed_decides_the_mixture():
    first, again, other = (study.random_mixture(3, 2, 0.1, seed) for seed in (1, 1, 2))
    assert first == again != other


def test_one_component_has_no_overlap():
    assert study.overlap(study.random_mixture(1, 3, 0.1, 0)).tolist() == [[0]]


def test_bad_input_is_named():
    with pytest.raises(mq.InputError, match="max_overlap"):
        study.random_mixture(max_overlap=0)
    with pytest.raises(mq.InputError, match="gaussian"):
        study.overlap(random_mixture("poisson"))
