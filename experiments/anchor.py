"""How often CFMR's anchor is a wholly clean site, at 100 sites and a failure rate of 0.2."""

from collections.abc import Iterator

import numpy as np

import mixquorum as mq
from experiments.reporting import save_table
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import ATTACKS, OVERLAPS, SITE_SIZES, RememberedKL, Trial, grid, pool_of
from mixquorum import study
from mixquorum.arrays import whole_share

RATE = 0.2
# The paper's percentages under the mean, covariance and weight attacks.
PAPER = {
    (5000, 0.1): (100, 100, 96.67),
    (5000, 0.2): (100, 100, 92.67),
    (5000, 0.3): (100, 97.33, 91.33),
    (10_000, 0.1): (100, 100, 96.00),
    (10_000, 0.2): (100, 100, 94.67),
    (10_000, 0.3): (100, 99.67, 95.33),
    (20_000, 0.1): (100, 100, 98.00),
    (20_000, 0.2): (100, 100, 97.33),
    (20_000, 0.3): (100, 100, 97.67),
}


def paired_weight_attack(
    federation: study.Federation, rate: float, rng: np.random.Generator
) -> study.Federation:
    """The weight attack with exactly two failures at each attacked site.

    The paper allows this draw as much as `study.weight_attack`'s, and it hides a site best.
    """
    m, k = federation.corrupted.shape
    # Failures half the list apart belong to different components.
    pairs = np.repeat(rng.permutation(k), whole_share(rate, m)).reshape(2, -1).T
    mask = np.zeros((m, k), dtype=bool)
    mask[rng.choice(m - 1, len(pairs), replace=False)[:, None], pairs] = True
    totals = federation.weights[mask].reshape(-1, 2).sum(axis=1, keepdims=True)
    weights = totals * rng.dirichlet([0.5, 0.5], len(pairs))
    return study.corrupt(federation, mask, weights=weights.ravel())


_ATTACKS = ATTACKS | {"paired weight": paired_weight_attack}


def select_anchor(trial: Trial, attack: str, **sites: float) -> Iterator[Row]:
    """Whether the anchor is clean, and the least total radius of a corrupted site over a clean."""
    rng = trial.rng("anchor", attack, sites)
    federation = _ATTACKS[attack](trial.federation(**sites), RATE, rng)
    pool, corrupted = pool_of(federation), federation.corrupted.any(axis=1)
    method, kl = mq.CFMR(), RememberedKL()
    divergences = kl.to_sites(pool, np.arange(pool.n_sites))
    scores = np.array([method.align(pool, *each).radii.sum() for each in enumerate(divergences)])
    yield {
        "percent": 0 if corrupted[method.select_anchor(pool, kl).anchor] else 100,
        "margin": scores[corrupted].min() / scores[~corrupted].min(),
    }


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__, replications=300).parse_args(arguments)
    settings = grid(n_samples=SITE_SIZES, overlap=OVERLAPS, n_sites=[100], attack=_ATTACKS)
    cells = run(select_anchor, settings, options).groupby(
        ["n_samples", "overlap", "attack"], sort=False
    )
    table = cells.agg(
        replications=("percent", "count"),
        percent=("percent", "mean"),
        standard_error=("percent", "sem"),
        least_margin=("margin", "min"),
    ).reset_index()
    paper = [percent for *others, weight in PAPER.values() for percent in (*others, weight, weight)]
    save_table(table.assign(paper=paper), output_folder(options) / "anchor.csv", show=True)


if __name__ == "__main__":
    main()
