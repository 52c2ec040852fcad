import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixquorum as mq
from mixquorum import study
from tests.families.examples import random_mixture

ATTACKS = {
    "means": study.mean_attack,
    "covariances": study.covariance_attack,
    "weights": study.weight_attack,
}


def copies(n_sites=100, k=5, family="gaussian"):
    truth = random_mixture(family, k, d=3)
    return study.Federation.honest(truth, [mq.Summary(truth, 100)] * n_sites)


def sent(federation):
    return {"weights": federation.weights, **federation.parameters}


@pytest.mark.parametrize("whole_machine", [False, True])
@pytest.mark.parametrize("block", ATTACKS)
def test_an_attack_changes_exactly_what_it_marks(block, whole_machine):
    honest = copies()
    attacked = ATTACKS[block](honest, 0.29, 0, whole_machine=whole_machine)
    assert attacked.corrupted.sum(axis=0).tolist() == [29] * 5
    assert (attacked.corrupted.any(axis=1).sum() == 29) == whole_machine
    for name, values in sent(attacked).items():
        changed = (values != sent(honest)[name]).reshape(100, 5, -1).any(axis=2)
        np.testing.assert_array_equal(changed, attacked.corrupted & (name == block))
    assert not honest.corrupted.any()
    assert not attacked.corrupted.flags.writeable
    again = ATTACKS[block](honest, 0.29, 0, whole_machine=whole_machine)
    assert again.summaries == attacked.summaries


@given(m=st.integers(1, 30), k=st.integers(2, 6), percent=st.integers(0, 99), seed=st.integers(0))
def test_the_weight_attack_never_leaves_a_lone_failure(m, k, percent, seed):
    attacked = study.weight_attack(copies(m, k), percent / 100, seed)
    assert (attacked.corrupted.sum(axis=0) == percent * m // 100).all()
    assert 1 not in attacked.corrupted.sum(axis=1)
    assert not attacked.corrupted[-1].any()
    np.testing.assert_allclose(attacked.weights.sum(axis=1), 1)


def test_the_attacks_have_the_papers_strength():
    honest = copies(500, 2)

    def corrupted(block):
        attacked = ATTACKS[block](honest, 0.9, 0, whole_machine=True)
        return sent(attacked)[block][attacked.corrupted]

    assert corrupted("means").std() == pytest.approx(100, rel=0.05)
    added = corrupted("covariances").mean(axis=0) - honest.components.covariances.mean(axis=0)
    np.testing.assert_allclose(added, 3 * np.eye(3), atol=0.3)
    assert corrupted("weights").var() == pytest.approx(1 / 8, rel=0.1)  # of Beta(0.5, 0.5)


def test_a_new_attack_works_on_any_family_and_adds_to_earlier_ones():
    first = study.weight_attack(copies(10, family="poisson"), 0.2, 0)
    mask = study.choose_corrupted(first, 0.3, 1)
    second = study.corrupt(first, mask, rates=7)
    np.testing.assert_array_equal((second.parameters["rates"] == 7).all(axis=2), mask)
    np.testing.assert_array_equal(second.corrupted, first.corrupted | mask)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda f: study.mean_attack(f, 1), "rate"),
        (lambda f: study.covariance_attack(copies(5, family="gamma"), 0.2), "no covariances"),
        (lambda f: study.weight_attack(copies(5, k=1), 0.2), "at least two"),
        (lambda f: study.corrupt(f, [0, 1], means=0), "mask"),
        (lambda f: study.corrupt(f, ~f.corrupted, means=np.ones(7)), "means must have shape"),
        (lambda f: study.corrupt(f, ~f.corrupted, covariances=0), "positive definite"),
        (lambda f: study.corrupt(f, ~f.corrupted, weights=0.5), "sum to one"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(mq.InputError, match=message):
        misuse(copies(5))
