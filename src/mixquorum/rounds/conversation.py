"""The whole conversation, round by round."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from mixquorum.aggregation import Method, Quorum
from mixquorum.checks import check_count
from mixquorum.errors import InputError, NoQuorumError
from mixquorum.rounds.model import Candidate, Model, Progress
from mixquorum.rounds.opening import open_rounds
from mixquorum.rounds.protocol import FitRequest, Sites
from mixquorum.rounds.refinement import next_round

AUTO_ROUNDS = 30


def round_limit(max_rounds: int | Literal["auto"]) -> int:
    """`max_rounds` as a number."""
    return AUTO_ROUNDS if max_rounds == "auto" else check_count("max_rounds", max_rounds, 100_000)


def converse(
    sites: Sites,
    request: FitRequest,
    method: Method,
    max_rounds: int | Literal["auto"] = "auto",
    resume: Model | None = None,
    *,
    afresh: bool = False,
) -> Iterator[Model]:
    """Yield the model after each round, until it converges or has had `max_rounds` in all.

    `method` merges the first round. With `resume`, the rounds go on from that model, which is
    yielded first. With `afresh`, they start again from it, whatever it has been through.
    """
    limit = round_limit(max_rounds)
    model = _checked(resume, request) if resume else _first_round(sites, request, method, limit)
    if afresh:
        start = (Candidate(model.mixture),)
        model = replace(model, progress=Progress(start, 0), rounds=(), converged=False)
    else:
        yield model
    while model.n_rounds < limit and not model.converged:
        model = next_round(model, sites.ask(model.request))
        yield model


def _first_round(sites: Sites, request: FitRequest, method: Method, limit: int) -> Model:
    answers = sites.ask(request)
    try:
        return open_rounds(answers, method, request.settings.n_components)
    except NoQuorumError as error:
        if limit == 1 or isinstance(method, Quorum):
            raise
        note = f"The first round fell back on Quorum, because {method.name} failed: {error}"
    model = open_rounds(answers, Quorum(), request.settings.n_components)
    standing = (*model.progress.standing_warnings, note)
    return replace(model, progress=replace(model.progress, standing_warnings=standing))


def _checked(model: Model, request: FitRequest) -> Model:
    settings, mixture = request.settings, model.mixture
    saved = mixture.components.name, model.covariance_type, mixture.n_components
    size = mixture.n_components if settings.n_components == "auto" else settings.n_components
    if saved != (settings.family, settings.covariance_type, size):
        raise InputError(
            "The saved model has the family {}, the covariance type {} and K={}. Resume with those "
            "settings, or fit afresh.".format(*saved)
        )
    return model
