"""Tables with labels and a known answer."""

import numpy as np
import pandas as pd

import mixquorum as mq

COLOURS = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])  # of blue, green and red in each class
GRADES = np.array([[0.6, 0.3, 0.1], [0.15, 0.25, 0.6]])  # of 1, 2 and 5
YES = np.array([0.85, 0.2])
LABELLED = ["colour", "grade", "q1", "q2", "q3"]


def survey(n_sites=7, n_rows=300, seed=0):
    """A frame with a `site`, positive `x`, counts `n` and labels; and each row's class."""
    rng = np.random.default_rng(seed)
    classes = (rng.random(n_sites * n_rows) < 0.4).astype(int)

    def drawn(labels, table):
        passed = rng.random((len(classes), 1)) > table.cumsum(axis=1)[classes, :-1]
        return np.array(labels)[passed.sum(axis=1)]

    answers = np.column_stack([1 - YES, YES])
    frame = pd.DataFrame(
        {
            "site": np.repeat([f"s{i}" for i in range(n_sites)], n_rows),
            "x": rng.normal(10 + 2 * classes),
            "colour": drawn(["blue", "green", "red"], COLOURS),
            "n": rng.poisson(10 + 5 * classes) + 1,
            "grade": drawn([1, 2, 5], GRADES),
            **{f"q{i}": drawn(["no", "yes"], answers) for i in (1, 2, 3)},
        }
    )
    return frame, classes


def fitted(frame, **options):
    settings = {"categorical": LABELLED, "site_column": "site", "random_state": 0} | options
    return mq.DistributedMixture(settings.pop("n_components", 2), **settings).fit(frame)


def is_right(model):
    order = np.argsort(-model.weights_)
    found = [model.probabilities_[name][order] for name in ("colour", "grade")]
    return bool(np.abs(np.subtract(found, [COLOURS, GRADES])).max() < 0.07)


def as_files(frame, folder):
    """One CSV file for each site."""
    folder.mkdir(exist_ok=True)
    for name, rows in frame.groupby("site"):
        rows.drop(columns="site").to_csv(folder / f"{name}.csv", index=False)
    return sorted(folder.glob("*.csv"))
