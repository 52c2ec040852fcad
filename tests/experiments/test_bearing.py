import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import mixquorum as mq
from experiments import bearing
from experiments.bearing_features import (
    RECORDINGS,
    Features,
    embed,
    read_channels,
    recordings_in,
    spectra,
)


def save(path, signals):
    savemat(
        path,
        {
            f"X{n}_{end}_time": np.c_[x] * sign
            for n, x in signals.items()
            for end, sign in (("DE", 1), ("FE", -1))
        },
    )
    return path


@pytest.fixture
def tones(tmp_path):
    """Files with the paper's names, each with its own pitch, louder in the last 30%."""
    rng, time = np.random.default_rng(0), np.arange(10_240)
    for fault, number in enumerate(RECORDINGS[0].files):
        tone = np.sin(2 * np.pi * (fault + 1) * time / 32) * np.where(time < 7168, 1, 3)
        save(tmp_path / f"{number}.mat", {number: tone + rng.normal(0, 0.01, len(time))})
    return tmp_path


@pytest.mark.parametrize(
    "signals", [{"097": [1, 2]}, {"096": [9, 9], "097": [1, 2]}, {"173": [1, 2]}], ids=str
)
def test_the_files_own_number_or_its_only_pair_is_read(tmp_path, signals):
    np.testing.assert_array_equal(
        read_channels(save(tmp_path / "97.mat", signals)), [[1, 2], [-1, -2]]
    )


def test_unusable_files_are_explained(tmp_path):
    with pytest.raises(mq.InputError, match="X097_DE_time"):
        read_channels(save(tmp_path / "97.mat", {"095": [1], "096": [1]}))
    (tmp_path / "98.mat").write_text("<html>Not found</html>" * 20)
    with pytest.raises(mq.InputError, match="not a MATLAB file"):
        read_channels(tmp_path / "98.mat")
    with pytest.raises(mq.InputError, match=r"111, 124.*48kHz.*107, 120.*12kHz"):
        recordings_in(tmp_path)


def test_no_window_spans_the_split(tones):
    features = spectra(tones, recordings_in(tones), hop=128)
    assert np.bincount(features.train_labels).tolist() == [(7168 - 512) // 128 + 1] * 9
    assert np.bincount(features.test_labels).tolist() == [(3072 - 512) // 128 + 1] * 9
    np.testing.assert_allclose(features.train.std(axis=0), np.ones(257))
    # One fault in nine has this pitch, with an amplitude of 1 in training and 3 in testing.
    np.testing.assert_allclose(
        features.train[features.train_labels == 0, 16], 8 / 8**0.5, rtol=0.01
    )
    np.testing.assert_allclose(features.test[features.test_labels == 0, 16], 26 / 8**0.5, rtol=0.01)


def test_the_network_separates_the_faults(tones):
    pytest.importorskip("torch")
    features = embed(spectra(tones, recordings_in(tones), hop=128), epochs=4, seed=0, threads=1)
    centres = np.array([features.train[features.train_labels == k].mean(axis=0) for k in range(9)])
    nearest = np.linalg.norm(features.train[:, None] - centres, axis=2).argmin(axis=1)
    assert features.fan.shape[1] == 10
    assert (nearest == features.train_labels).mean() > 0.9


def test_the_public_recordings_give_the_expected_windows(public_data):
    recordings = recordings_in(public_data / "cwru")
    assert recordings.name == "12kHz"
    assert spectra(public_data / "cwru", recordings, recordings.hop).train.shape == (23_858, 257)


def test_the_study_runs_on_any_embedding(tones, monkeypatch):
    rng, labels = np.random.default_rng(0), np.arange(900) % 9
    train, test, fan = rng.normal(size=(3, 900, 10)) + 12 * np.eye(10)[labels]
    fan += rng.normal(0, 20, (30, 10)).repeat(30, axis=0)  # blocks that agree would outvote 3 sites
    monkeypatch.setattr(bearing, "embed", lambda *_: Features(train, labels, test, labels, fan))
    arguments = [str(tones), "--quick", "--output", str(tones)]
    bearing.main([*arguments, "--jobs", "1"])
    table = pd.read_csv(tones / "quick-seed-0" / "bearing-48kHz.csv")
    assert len(table) == 5 * 6
    assert table[table.method == "CFMR"]["median"].min() > 0.95
    assert table[table.method == "Vanilla"]["median"].min() < 0.9

    # As documented: a command, on several processes. It finds the stored embedding.
    command = [sys.executable, "-m", "experiments.bearing", *arguments, "--jobs", "2", "--fresh"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    assert pd.read_csv(tones / "quick-seed-0" / "bearing-48kHz.csv").equals(table)
