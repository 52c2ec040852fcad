"""A model, with all that the rounds need to go on from it."""

import math
from dataclasses import replace
from typing import Any, TypeVar

from mixquorum.aggregation import Aggregation, SiteVerdict, Verdict
from mixquorum.checks import check_columns
from mixquorum.families import family_named
from mixquorum.io.messages import forms
from mixquorum.io.messages.numbers import ArrayReader, check_alike, mixture_fields
from mixquorum.io.messages.text import Refusal, dump, parse
from mixquorum.rounds import Candidate, Evidence, Model, Progress, Round

_Form = TypeVar("_Form", bound=forms.Form)
_T = TypeVar("_T")


def encode_model(model: Model) -> bytes:
    """A model as JSON."""
    form = _form(
        forms.ModelForm,
        model,
        mixture=mixture_fields(model.mixture),
        rivals=tuple(map(mixture_fields, model.rivals)),
        evidence=tuple(_form(forms.EvidenceForm, entry) for entry in model.evidence),
        rounds=tuple(_form(forms.RoundForm, entry) for entry in model.rounds),
        sites=tuple(map(_site_form, model.sites)),
        progress=_form(
            forms.ProgressForm,
            model.progress,
            candidates=tuple(map(_candidate_form, model.progress.candidates)),
        ),
    )
    return forms.document("model", dump(form))


def _site_form(site: SiteVerdict) -> forms.SiteForm:
    verdicts = tuple(
        forms.VerdictForm(v.reason, v.group, v.distance, v.threshold, v.weight_kept, v.detail)
        for v in site.components
    )
    return _form(forms.SiteForm, site, components=verdicts)


def _candidate_form(candidate: Candidate) -> forms.CandidateForm:
    return _form(
        forms.CandidateForm,
        candidate,
        mixture=mixture_fields(candidate.mixture),
        previous=mixture_fields(candidate.previous) if candidate.previous else None,
        record=dict(candidate.record) or None,
    )


def decode_model(data: bytes) -> Model:
    """A valid model, or an `InputError`."""
    form, reader = parse(data, forms.ModelForm), ArrayReader(len(data), math.inf)
    mixture = reader.mixture(form.mixture, "mixture")
    family_named(mixture.components.name, form.covariance_type)
    result = Aggregation(
        mixture=mixture,
        sites=tuple(map(_site, form.sites)),
        method=form.method,
        trusted=form.trusted,
        n_samples=form.n_samples,
        warnings=form.warnings,
        anchor=form.anchor,
        rivals=tuple(reader.mixture(m, f"rivals[{i}]") for i, m in enumerate(form.rivals)),
        columns=check_columns(form.columns, mixture.n_features),
        covariance_type=form.covariance_type,
        min_support=form.min_support,
    )
    rounds = tuple(_value(Round, entry) for entry in form.rounds)
    progress = form.progress and _progress(form.progress, reader)
    model = Model.of(
        result,
        progress=progress or Model.at(result).progress,
        rounds=rounds or Model.at(result).rounds,
        evidence=tuple(_value(Evidence, entry) for entry in form.evidence),
        converged=form.converged,
    )
    _check_references(model)
    return model


def _site(form: forms.SiteForm) -> SiteVerdict:
    verdicts = tuple(
        Verdict(v.reason, v.group, v.distance, v.threshold, v.weight_kept, v.detail)
        for v in form.components
    )
    return _value(SiteVerdict, form, components=verdicts)


def _progress(form: forms.ProgressForm, reader: ArrayReader) -> Progress:
    candidates = []
    for index, entry in enumerate(form.candidates):
        place = f"progress.candidates[{index}]"
        mixture = reader.mixture(entry.mixture, f"{place}.mixture")
        candidate = Candidate(mixture, None, entry.streak, entry.record or {}, entry.stalls)
        if entry.previous is not None:
            previous = reader.mixture(entry.previous, f"{place}.previous")
            check_alike([mixture, previous])
            if previous.n_components != mixture.n_components:
                raise Refusal(f"its {place}.previous has another number of components")
            candidate = replace(candidate, previous=previous)
        candidates.append(candidate)
    return _value(Progress, form, candidates=tuple(candidates))


def _check_references(model: Model) -> None:
    """Refuse a model whose parts point at things that it does not hold."""
    check_alike([model.mixture, *model.rivals, *model.request.mixtures])
    if model.anchor is not None and model.anchor >= len(model.sites):
        raise Refusal("its anchor is not one of its sites")
    size = model.mixture.n_components
    for index, site in enumerate(model.sites):
        if any((verdict.group or 0) >= size for verdict in site.components):
            raise Refusal(f"its sites[{index}] names a group that its mixture lacks")


def _form(form: type[_Form], value: object, **converted: Any) -> _Form:
    """The form's fields, taken from the value's attributes of the same names."""
    return form(**{name: getattr(value, name) for name in form.__struct_fields__} | converted)


def _value(cls: type[_T], form: forms.Form, **converted: Any) -> _T:
    """The reverse of `_form`."""
    return cls(**{name: getattr(form, name) for name in form.__struct_fields__} | converted)
