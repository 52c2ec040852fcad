"""The bearing study: cluster nine faults while fan-end estimates replace some components."""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

import mixquorum as mq
from experiments.bearing_features import WINDOW, Features, Recordings, embed, recordings_in, spectra
from experiments.comparison import estimates
from experiments.reporting import save_table, summarize
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import RATES, Trial
from mixquorum import study
from mixquorum.arrays import Floats, Seed
from mixquorum.io.atomic import atomic_write
from mixquorum.threads import thread_count

_FAULTS = 9
_BLOCK = 30  # fan-end windows behind each corrupted component


def fan_end_attack(
    federation: study.Federation, rate: float, random_state: Seed, fan: Floats
) -> study.Federation:
    """Send the mean and the covariance of successive blocks of fan-end embeddings."""
    mask = study.choose_corrupted(federation, rate, random_state)
    blocks = fan[: mask.sum() * _BLOCK].reshape(mask.sum(), _BLOCK, fan.shape[1])
    centred = blocks - blocks.mean(axis=1, keepdims=True)
    covariances = centred.mT @ centred / (_BLOCK - 1)
    return study.corrupt(federation, mask, means=blocks.mean(axis=1), covariances=covariances)


def cluster_faults(trial: Trial, recordings: str, n_sites: int, n_samples: int) -> Iterator[Row]:
    """Each estimator's ARI against the test windows' true faults, at each failure rate."""
    features = _load(_embeddings_path(trial.folder, recordings))
    rng = trial.rng("bearing")
    sites = rng.choice(features.train, (n_sites, n_samples), replace=False)
    baseline = mq.fit_local(
        sites[-1], _FAULTS, background=False, n_jobs=1, random_state=rng
    ).mixture
    fits = [
        mq.fit_local(x, _FAULTS, init=baseline, accelerate=False, background=False, n_jobs=1)
        for x in sites
    ]
    honest = study.Federation.honest(baseline, fits)
    for rate in RATES:
        federation = fan_end_attack(honest, rate, rng, features.fan)
        for method, mixture in estimates(federation, rate).items():
            ari = adjusted_rand_score(features.test_labels, mixture.predict(features.test))
            yield {"rate": rate, "method": method, "ari": ari}


def _embeddings_path(folder: Path, recordings: str) -> Path:
    return folder / f"bearing-{recordings}.npz"


@cache
def _load(path: Path) -> Features:
    with np.load(path) as stored:
        return Features(**stored)


def _train_once(recordings: Recordings, options: argparse.Namespace) -> None:
    path = _embeddings_path(output_folder(options), recordings.name)
    if not path.exists():
        hop, epochs = (WINDOW, 1) if options.quick else (recordings.hop, 20)
        features = spectra(options.folder, recordings, hop)
        embeddings = embed(features, epochs, options.seed, thread_count(options.jobs))
        with atomic_write(path) as file:
            np.savez(file, **embeddings._asdict())


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=300)
    command.add_argument("folder", type=Path, help="the recordings, named like 111.mat")
    options = command.parse_args(arguments)
    try:
        recordings = recordings_in(options.folder)
        _train_once(recordings, options)
    except mq.InputError as error:
        command.error(str(error))
    setting = {"recordings": recordings.name, "n_sites": 20, "n_samples": 1000}
    table = summarize(run(cluster_faults, [setting], options), ["rate", "method"], "ari")
    if recordings.name != "48kHz":
        print(f"This is the {recordings.name} variant. The paper's table is of the 48kHz files.")
    save_table(table, output_folder(options) / f"bearing-{recordings.name}.csv", show=True)


if __name__ == "__main__":
    main()
