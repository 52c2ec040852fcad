"""Compare the estimators as the components overlap more, at 100 sites of 5,000 rows."""

from experiments.comparison import compare, report
from experiments.runner import output_folder, parser, run
from experiments.trial import OVERLAPS, grid, under_attack


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__, replications=300).parse_args(arguments)
    settings = under_attack(grid(overlap=OVERLAPS, n_sites=[100], n_samples=[5000]), (0.2,))
    report(run(compare, settings, options), output_folder(options) / "overlap", x="overlap")


if __name__ == "__main__":
    main()
