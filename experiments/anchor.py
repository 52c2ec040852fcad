"""How often CFMR's anchor is a wholly clean site, at 100 sites and a failure rate of 0.2."""

from collections.abc import Iterator

import mixquorum as mq
from experiments.reporting import save_table, summarize
from experiments.runner import Row, output_folder, parser, positive, run
from experiments.trial import OVERLAPS, SITE_SIZES, Trial, grid, pool_of, under_attack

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


def select_anchor(trial: Trial, **setting: float) -> Iterator[Row]:
    federation = trial.attacked(**setting)
    anchor = mq.CFMR().rule(pool_of(federation)).anchor
    yield {"clean": not federation.corrupted[anchor].any()}


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=300)
    command.add_argument("--draws", type=positive, default=1, help="attacks on each replication")
    options = command.parse_args(arguments)
    sizes = grid(n_samples=SITE_SIZES, overlap=OVERLAPS, n_sites=[100], draw=range(options.draws))
    rows = run(select_anchor, under_attack(sizes, (0.2,)), options)
    # Draws on one federation are not independent, so the error comes from replications alone.
    keys = ["n_samples", "overlap", "attack"]
    shares = 100 * rows.groupby([*keys, "replication"], sort=False).clean.mean()
    table = summarize(shares.reset_index(), keys, "clean").rename(columns={"mean": "percent"})
    table = table[[*keys, "replications", "percent", "standard_error"]]
    paper = [percent for percents in PAPER.values() for percent in percents]
    save_table(table.assign(paper=paper), output_folder(options) / "anchor.csv", show=True)


if __name__ == "__main__":
    main()
