"""The experiments behind docs/trust.md run, and count what they say that they count."""

import pandas as pd

from experiments import conversation, honest


def test_only_a_poor_trusted_fit_with_no_finding_is_silently_wrong():
    rows = pd.DataFrame(
        {
            "loss": [0.5, 0.5, 0.5, 0.0],
            "trusted": [True, True, False, True],
            "findings": ["", "camps", "minority", ""],
            "dropped": [0, 1, 0, 0],
            "n_sites": [10, 20, 10, 10],
        }
    )
    assert honest.summary(rows).tolist() == [4, 3, 2, 3, 2, 1, 2.0]


def test_the_attacks_are_tabulated(tmp_path):
    chosen = [
        "--sites",
        "like",
        "--attacks",
        "planting",
        "--rates",
        "0.2",
        "--replications",
        "1",
        "--jobs",
        "1",
    ]
    conversation.main([*chosen, "--output", str(tmp_path)])
    (row,) = pd.read_csv(tmp_path / "seed-0" / "conversation.csv").itertuples()
    assert row.trusted == 1
    assert 0.5 < row.mean_ratio < 2
