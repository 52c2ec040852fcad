"""Compare the estimators as the number of sites grows, with each site's rows or the total fixed."""

import pandas as pd

from experiments.comparison import compare, report
from experiments.runner import output_folder, parser, run
from experiments.trial import SITE_COUNTS, grid, splits, under_attack


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=300)
    command.add_argument("--overlap", type=float, default=0.1, help="the appendix has 0.3")
    options = command.parse_args(arguments)
    regimes = {
        "n = 5,000": grid(overlap=[options.overlap], n_sites=SITE_COUNTS, n_samples=[5000]),
        "N = 500,000": splits(options.overlap),
    }
    rows = pd.concat(
        run(compare, under_attack(settings, (0.2,)), options).assign(fixed=name)
        for name, settings in regimes.items()
    )
    report(rows, output_folder(options) / f"machines-{options.overlap}", x="n_sites", row="fixed")


if __name__ == "__main__":
    main()
