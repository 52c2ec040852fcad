"""Draw the README's picture: what 30 sites send, and what two methods make of it."""

import sys

import numpy as np
from matplotlib.figure import Figure

import mixquorum as mq
from mixquorum import study

covariances = [[[1.0, 0.6], [0.6, 1.0]], [[1.2, -0.4], [-0.4, 0.6]], [[0.5, 0.0], [0.0, 1.3]]]
truth = mq.Mixture([0.4, 0.35, 0.25], mq.Gaussian([[-3, -2], [3, -2], [0, 3]], covariances))
rng = np.random.default_rng(1)
honest = study.simulate(truth, n_sites=30, n_samples=300, random_state=rng)
mask = study.choose_corrupted(honest, 0.3, rng)
sites = study.corrupt(honest, mask, means=rng.uniform(-8, 8, (mask.sum(), 2)))
rows, _ = truth.sample(1500, rng)


def outline(axes, components, **style):
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = 2 * np.array([np.cos(angles), np.sin(angles)])
    for mean, covariance in zip(components.means, components.covariances, strict=True):
        axes.plot(*(mean[:, None] + np.linalg.cholesky(covariance) @ circle), **style)


figure = Figure((10, 3.6), layout="constrained")
sent, plain, protected = figure.subplots(1, 3, sharex=True, sharey=True)
outline(sent, sites.components[~mask.ravel()], color="#0072b2", lw=0.6, alpha=0.6)
outline(sent, sites.components[mask.ravel()], color="#d55e00", lw=0.8, ls="--")
sent.set_title("30 sites, faults dashed")
for axes, method, title in ((plain, "mr", "Merged as sent"), (protected, "quorum", "Quorum")):
    axes.scatter(*rows.T, s=3, color="0.7", linewidths=0)
    outline(axes, mq.aggregate(sites.summaries, method).mixture.components, color="black", lw=2)
    axes.set_title(title)
sent.set(xlim=(-10, 10), ylim=(-10, 10), xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=90)
