"""Findings in words. Python, the command and Flower each name their own settings in the remedy."""

import string
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mixquorum.checks import column_label, listing, printable
from mixquorum.findings import FAULTS, Finding, Kind


class Voice(NamedTuple):
    """How one way into the library spells its settings. It lacks those that map to None."""

    prefix: str
    separator: str
    special: Mapping[str, str | None]

    def setting(self, name: str) -> str | None:
        """A setting that Python calls `name`."""
        return self.special.get(name, self.prefix + name.replace("_", self.separator))


PYTHON = Voice(
    "",
    "_",
    {
        "auto": 'n_components="auto"',
        "shuffle": "shuffle=True",
        "drop_missing": None,
        "outliers": "outlier_probability",
        "no_background": "background=False",
    },
)
COMMAND = Voice("--", "-", {"auto": "-k auto", "outliers": "predict --outliers"})
FLOWER = Voice(
    "",
    "-",
    {
        "auto": 'n-components="auto"',
        "shuffle": None,
        "drop_missing": "drop-missing=true to the nodes' configs",
        "outliers": "mixquorum predict --outliers",
        "no_background": "background=false",
    },
)

_LOWER_SUPPORT = "If those sites are sound, set {min_support} below {support:.2g}."
_SHUFFLE = "If the sites are pieces of one sorted table, deal its rows afresh ({shuffle})."
_MORE_ROUNDS = "More rounds ({max_rounds}) let the sites test this on their rows."

# Each kind's sentences. A field is one of the finding's own, one of its details, or else a
# setting. A sentence is left out where a field has no value, or the voice lacks the setting.
_SENTENCES: dict[str, Sequence[str]] = {
    Kind.FEW_USABLE: ["{text}"],
    Kind.SHARED_NAMES: [
        "Different messages share the names {sites}, and the other sites are no quorum.",
        "Remove the stale or forged ones, so that each site has one.",
    ],
    Kind.ABSTAINED: [
        "{count} sites had too few rows, or declined, which left the answer to {size:.0f}.",
        "Run more rounds ({max_rounds}), in which any site with a row has a say.",
    ],
    Kind.LEFT_OUT: [
        "Nothing was used from {count} sites, and {size:.0f} make a quorum, so they may hold "
        "components that this model lacks.",
        "Try a larger K, or fit them on their own.",
    ],
    Kind.TWO_SITES: ["The two sites' components were not all merged, and no third can settle it."],
    Kind.NO_AGREEMENT: [
        "Only {size:.0f} of {n_components} components are agreed on by {quorum} of the {n_sites} "
        "sites.",
        "The guesses lie at {places}.",
        "If the sites found different local optima, run more rounds ({max_rounds}).",
        "If K is too large, try a smaller one or {auto}.",
        "If few sites hold a component, lower {min_support}.",
    ],
    Kind.RIVAL_GROUPS: [
        "{size:.0f} groups have a quorum of the {n_sites} sites but K is {n_components}, so the "
        "messages fit more than one answer.",
        "The rival groups lie at {places}, from {supports} sites.",
        "Those with the most sites were used, and one may be a fake.",
        _MORE_ROUNDS,
        "If all are real, raise K.",
    ],
    Kind.SENT_TWICE: [
        "{size:.0f} of {n_sites} sites each sent two rival versions of component {component}, so "
        "the messages fit more than one answer.",
        _MORE_ROUNDS,
        "Or try a smaller K.",
    ],
    Kind.MINORITY: [
        "Component {component} is held by only {count} of the {n_sites} sites, so it cannot be "
        "told from a fake.",
        "Its holders: {sites}.",
        _LOWER_SUPPORT,
        "If K is too large, try a smaller one or {auto}.",
        _SHUFFLE,
    ],
    Kind.LITTLE_SHARED: [
        "The components that have a place hold only {size:.0%} of the rows.",
        "Give a larger K, or lower {min_support}.",
    ],
    Kind.NOISY: [
        "The sites' privacy noise is large for so few rows, and may cost {size:.2g} per row.",
        "Use more rows, fewer columns or components, or a larger epsilon; and with small sites, "
        "twelve rounds.",
    ],
    Kind.WITHHELD: [
        "{count} of {n_sites} sites withheld some components under their own rules, which is no "
        "fault: {sites}.",
        "A cluster that many of them withhold gets too small a weight.",
    ],
    Kind.DECLINED: [
        "The rounds ended after round {size:.0f}, because {count} sites declined to answer "
        "another: {sites}."
    ],
    Kind.DOUBT: ["{text}"],
    Kind.UNIT: [
        "Column {column} seems to be in another unit at {sites}: {size:.3g} times the other "
        "sites' values.",
        "It is also moved by {shift:+.3g}.",
        "{fate} Convert it there, and fit again.",
    ],
    Kind.OFFSET: [
        "Column {column} is off by {size:+.3g} at {sites}, far more than the other sites differ.",
        "{fate} Check its calibration there.",
    ],
    Kind.STUCK: [
        "Column {column} is stuck at {size:.6g} in every row of {sites}.",
        "{fate} If that value means not measured, mark it as missing; or leave the column out.",
    ],
    Kind.SWAPPED: [
        "Columns {column} and {other_column} seem to be swapped at {sites}.",
        "{fate} Check their order there.",
    ],
    Kind.SWAPPED_LABELS: [
        "Labels {label!r} and {other_label!r} of column {column} seem to be swapped at {sites}.",
        "{fate} Check their coding there.",
    ],
    Kind.SET_ASIDE: ["Set aside {size:.0f} of {n_sites} messages: {reasons}."],
    Kind.DROPPED: [
        "{part} from {count} of {n_sites} sites did not agree with the rest, and was dropped: "
        "{sites}.",
        "Column {column} differs most.",
        "Check those sites' rows and units.",
    ],
    Kind.UNMATCHED: [
        "{count} of {n_sites} sites sent a component that matches none of the model's: {sites}.",
        _MORE_ROUNDS,
    ],
    Kind.COORDINATED: [
        "{part} from {count} of {n_sites} sites is off in one and the same way, and was dropped: "
        "{sites}.",
        "Find what they share, such as an instrument or an owner.",
    ],
    Kind.CAMPS: [
        "The sites fall into two camps, and the model is a blend of both.",
        "The smaller has {count} of {n_sites}: {sites}.",
        "Check that it is honest, or fit each camp on its own.",
    ],
    Kind.UNUSUAL: [
        "{count} of {n_sites} sites are unusual, but show no fault: {sites}.",
        "They were pulled in toward the rest in {where}, and count for less there.",
        "Column {column} differs most.",
    ],
    Kind.WEIGHTS: [
        "The shares of the components at {sites} are unlike the other sites', and were not used.",
        "The weights are {weights}; with those sites they would be {pooled}.",
        _LOWER_SUPPORT,
    ],
    Kind.LACKING: [
        "{count} of {n_sites} sites have no rows in component {component}, although the others "
        "agree on its share: {sites}.",
        "They were believed, which takes its weight from {size:.3g} to {weight:.3g}.",
    ],
    Kind.OUTWEIGHED: [
        "{sites} claim {size:.0%} of the rows but count for less, since no minority may outweigh "
        "the other sites.",
        "If every site is sound, deal the rows afresh ({shuffle}) for the pooled fit.",
    ],
    Kind.ROW_COUNT: ["Too many rows to believe were claimed by {sites}."],
    Kind.GAPS: [
        "Missing cells: {size:,.0f} ({share:.1%} of all), most of them in column {column}.",
        "Every row was used, with the values that it has.",
        "To pass over incomplete rows instead, add {drop_missing}.",
    ],
    Kind.ABSENT: [
        "Column {column} has no value at {sites}, so only the other sites have a say on it."
    ],
    Kind.FEW_VALUES: [
        "Column {column} takes few values, or mostly one.",
        "Others like it: {others}.",
        "No component may be narrower than half its step of {size:.3g}.",
        "If the values are categories, declare the column with {categorical}.",
    ],
    Kind.COARSE: [
        "Column {column} is rounded, or heaps on one value, at a resolution of {size:.3g}.",
        "Others like it: {others}.",
        "No component may be narrower than half of that.",
        "If a repeated value means not measured, mark it as missing.",
    ],
    Kind.RARE_LABELS: [
        "Column {column} has labels that too few sites hold ({n_labels:,}), at {sites}.",
        "Those cells are treated as missing: {size:.1%} of the column at {worst}.",
        "If they are other spellings, mend them; if they are real, lower {min_support}.",
    ],
    Kind.LOOKALIKE_LABELS: [
        "Column {column} has both {label!r} and {other_label!r}, which count as two categories.",
        "If they are one, spell them alike.",
    ],
    Kind.STRAYS: [
        "Stray rows, far from every component, were left to a broad background: about {rows:,} "
        "({size:.2%}).",
        "They are commonest at {sites}.",
        "To find them, use {outliers}.",
        "To fit them like any other row, set {no_background}.",
    ],
    Kind.ADMITTED: [
        "Component {component} rests on {count} of the {n_sites} sites, which {min_support} "
        "allows: {sites}."
    ],
    Kind.UNPLACED: [
        "{count} of {n_sites} sites hold a cluster at {place} that the model leaves out: {sites}.",
        "It has {size:.1%} of all the rows.",
        "It is component {component} of their own mixtures.",
        "To give it a place, raise K and lower {min_support}.",
    ],
    Kind.PASSED_OVER: [
        "Another mixture fits the rows as a whole better, by {size:.2g} per row, but most sites "
        "do not bear it out.",
        "It owes that to {sites}.",
        "It is kept among the model's rivals.",
    ],
    Kind.FEW_SITES: ["With fewer than three sites no fault can be tolerated."],
    Kind.LARGEST_K: [
        "K={size:.0f} was the largest tried, and a larger one may fit better.",
        "Raise {max_components}.",
    ],
    Kind.NOTE: ["{text}"],
}
_SETTINGS = {
    "categorical",
    "drop_missing",
    "no_background",
    "outliers",
    "auto",
    "max_components",
    "max_rounds",
    "min_support",
    "shuffle",
}


def worded(findings: Iterable[Finding], voice: Voice = PYTHON) -> tuple[str, ...]:
    """A warning for each finding."""
    findings = tuple(findings)
    if any(finding.kind in FAULTS for finding in findings):
        # Dealing the rows afresh would spread the fault over every site.
        voice = voice._replace(special={**voice.special, "shuffle": None})
    return tuple(_worded(finding, voice) for finding in findings)


def _worded(finding: Finding, voice: Voice) -> str:
    values = {name: voice.setting(name) for name in _SETTINGS} | _values(finding)
    sentences = [_filled(text, values) for text in _SENTENCES.get(finding.kind, ["{text}"])]
    return printable(" ".join(filter(None, sentences)) or finding.kind)


def _filled(sentence: str, values: Mapping[str, Any]) -> str | None:
    fields = [name for _, name, _, _ in string.Formatter().parse(sentence) if name]
    try:
        return (
            None if any(values.get(name) is None for name in fields) else sentence.format(**values)
        )
    except (TypeError, ValueError):  # a file may hold anything in a finding's details
        return None


def _values(finding: Finding) -> dict[str, Any]:
    whole, details = finding.component is None, finding.details
    return {name: _spelled(value) for name, value in details.items()} | {
        "sites": listing(finding.sites) or None,
        "count": len(finding.sites),
        "column": _column(finding.column),
        "other_column": _column(details.get("other_column")),
        "component": finding.component,
        "size": finding.size,
        "part": "Everything" if whole else f"Component {finding.component}",
        "where": "some components" if whole else f"component {finding.component}",
        "fate": "Those rows count for less."
        if details.get("kept")
        else "Those rows were left out.",
    }


def _column(column: object) -> str | None:
    if isinstance(column, int):
        return column_label(None, column)
    return None if column is None else repr(column)


def _spelled(value: Any) -> Any:
    """Lists as text: numbers to three digits, and a list of them in brackets."""
    if not isinstance(value, list):
        return value
    items = [f"{item:.3g}" if isinstance(item, float) else _spelled(item) for item in value]
    is_point = bool(value) and isinstance(value[0], float)
    return f"({listing(items, 8)})" if is_point else listing(items) or None
