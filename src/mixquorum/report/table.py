"""The verdicts as a table."""

from typing import Any

from mixquorum.report.grid import Entry, Row, rows_of
from mixquorum.report.subject import Subject, model_of


def diagnostics(model: Subject) -> dict[str, list[Any]]:
    """One row for each site and component, as columns that `pandas.DataFrame` takes.

    A site that sent two components for one of the model's, or one that matched none, has a row
    for each of them. Whatever does not apply is None.

    Returns
    -------
    site, n_samples : its name, and the rows that it claims
    component : the model's component
    position : the component's place in the site's message, unless the site was judged whole
    status : "kept", "dropped" or "missing"
    reason : a value of `Reason`, or None where the site sent no match for the component
    weight_kept : whether its mixing weight was used
    distance, threshold : on the method's own scale
    explanation, detail : the reason in words, and what else is known of this case
    """
    columns: dict[str, list[Any]] = {}
    for row in rows_of(model_of(model)):
        for entry in row.entries:
            for name, value in _record(row, entry).items():
                columns.setdefault(name, []).append(value)
    return columns


def _record(row: Row, entry: Entry) -> dict[str, Any]:
    verdict = entry.verdict
    reason = verdict.reason if verdict else row.site.reason
    return {
        "site": row.name,
        "n_samples": row.site.n_samples,
        "component": entry.component,
        "position": entry.position,
        "status": entry.finding.mark.status,
        "reason": reason and reason.value,
        "weight_kept": bool(verdict and verdict.weight_kept),
        "distance": verdict and verdict.distance,
        "threshold": verdict and verdict.threshold,
        "explanation": entry.finding.meaning,
        "detail": (verdict and verdict.detail) or row.site.detail or None,
    }
