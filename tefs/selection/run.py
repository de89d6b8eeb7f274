"""One selection, from a lagged dataset to its result."""

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, cast

from tefs.numerics.threads import serial_blas
from tefs.parallel.pool import Pool
from tefs.selection import parts
from tefs.selection.batches.blocks import Blocks
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.batches.problem import Problem
from tefs.selection.build_problem import build_problem
from tefs.selection.choose_lags import choose_lags
from tefs.selection.default.estimator import Auto
from tefs.selection.default.relevance import Relevance
from tefs.selection.explain import caveats
from tefs.selection.explain.error_bound import estimate_bound
from tefs.selection.explain.families import Family, families_of, minor_features
from tefs.selection.findings import Findings
from tefs.selection.groups import groups_of_series
from tefs.selection.progress import QUIET_SECONDS, announcement, round_reporter
from tefs.selection.regions import map_cells
from tefs.selection.repeat_search import search_on_common_rows, with_same_step, without_computed
from tefs.selection.result import Selection
from tefs.selection.search.greedy import RoundLog
from tefs.selection.search.rounds import Round
from tefs.selection.searching import ResultWithScorer, Searcher, SearchResult
from tefs.selection.steps import Step
from tefs.series.lag import Lagged, TooFewRowsError


@dataclass(frozen=True)
class Observer:
    """How a caller follows a search, and resumes one."""

    saved: Sequence[Round] = ()
    on_round: Callable[[int, Round], None] | None = None
    on_long_work: Callable[[str], None] | None = None


UNOBSERVED = Observer()


@serial_blas
def run_selection(given: Lagged, pool: Pool, observer: Observer = UNOBSERVED) -> Selection:
    # These raise on a mistake in `groups` or `by`, which should not wait for the search.
    groups_of_series(given)
    parts.parts_of(given)
    start, notify = time.monotonic(), observer.on_long_work
    found, searcher = _search(given, pool, observer)
    if notify and found.chosen and time.monotonic() - start > QUIET_SECONDS:
        notify(f"{len(found.chosen)} selected; working out how each acts")
    families, problem = _families(found)
    wider = with_same_step(found, searcher.links, pool.threads)
    findings = Findings(found.without_scorer, families, problem, searcher.links, wider)
    return _selection(found, findings, searcher)


@serial_blas
def search_only(given: Lagged, pool: Pool) -> SearchResult:
    """The selected features alone, without descriptions or warnings, for cross-validation."""
    return _search(given, pool, UNOBSERVED)[0].without_scorer


def _search(given: Lagged, pool: Pool, observer: Observer) -> tuple[ResultWithScorer, Searcher]:
    blocks, notify = Blocks(pool, given), observer.on_long_work
    lagged, links = choose_lags(given, blocks)
    listeners = [observer.on_round, round_reporter(lagged, notify) if notify else None]
    log, searcher = RoundLog(observer.saved, *filter(None, listeners)), Searcher(blocks, links)

    def search(searcher: Searcher) -> ResultWithScorer:
        def on_rows(rows: Lagged) -> ResultWithScorer:
            scorer, is_first = searcher.scorer(rows), rows is lagged and not searcher.barred
            if notify and is_first and (message := announcement(rows, scorer)):
                notify(message)
            return searcher.search(rows, log, scorer)

        try:
            return search_on_common_rows(lagged, on_rows)
        except TooFewRowsError:
            if given.settings.lags != "auto":
                raise
        # With the chosen lags, a driver's gaps leave too few rows. One lag loses the fewest.
        shortest = lagged.settings.model_copy(update={"lags": (1,)})
        return search_on_common_rows(lagged.under(shortest, lagged.causes), on_rows)

    return without_computed(search(searcher), searcher, search)


def _selection(found: ResultWithScorer, findings: Findings, searcher: Searcher) -> Selection:
    # The selected series' gaps must leave the test rows too.
    lagged = found.lagged.complete_in(found.series)
    problem, chosen, rounds = found.scorer.problem, found.chosen, found.rounds
    settings, names, rivals = lagged.settings, lagged.feature_names(), found.rivals.names
    minor = {}
    if settings.default_method and settings.min_gain != 0:
        families = dict(zip(chosen, findings.families, strict=True)) if not settings.groups else {}
        minor = minor_features(
            found.winners, rounds, families, rivals, settings.alpha, found.barred
        )
    closing = {round_.action: round_ for round_ in rounds if not round_.taken}
    closing.pop("swap", None)
    if "drop" in closing and closing["drop"].feature not in found.winners:
        del closing["drop"]  # That feature was dropped at the very end.
    by, comparison = parts.compare_parts(found, searcher) if settings.by else ({}, [])
    lags = {lag for position in (*found.series, *lagged.always) for lag in lagged.lags_of(position)}
    warnings = [
        *lagged.warnings,
        *caveats.caveats_of(lagged, problem, chosen),
        *findings.warnings(),
    ]
    detectable = None
    # What a class can show depends on how rare it is, and not only on the rows.
    if settings.default_method and not (
        chosen or found.scorer.classes or settings.max_features == 0
    ):
        fitted_terms = cast(Auto, problem.estimator).fit([]).span.size
        detectable = caveats.detectable_correlation(lagged, fitted_terms)
        warnings += [caveats.low_power_warning(lagged, detectable)] * (
            detectable >= caveats.WORTH_FINDING
        )
    resamples = parts.resampled(lagged, searcher, settings.stability)
    maps, regions = map_cells(found, searcher, resamples)
    return Selection(
        selected=[names[feature] for feature in chosen],
        steps=[step for round_ in rounds if round_.taken for step in _steps(round_, rivals)],
        declined=[step for round_ in closing.values() for step in _steps(round_, rivals)],
        stability=parts.stability(lagged, resamples) if resamples else None,
        lags=tuple(sorted(lags)) or lagged.lags,
        target_lags=lagged.target_lags,
        rows=len(lagged.train),
        classes=lagged.outcome.classes,
        # Only "auto" can say that some series have lag 0 and others do not.
        settings=settings.model_copy(update={"lags": "auto"}) if lagged.causes else settings,
        warnings=warnings,
        minor_reasons={rivals[rival]: reason for rival, reason in minor.items()},
        by=by,
        comparison=comparison,
        maps=maps,
        overlap=findings.overlap,
        detectable=detectable,
        _regions=regions,
        _searched_with=settings,
        _complete=lagged.complete,
        _describe=findings.describe,
        _estimate_bound=partial(estimate_bound, lagged, problem, chosen, rounds),
    )


def _families(found: ResultWithScorer) -> tuple[list[Family], Problem | None]:
    """Each driver's stand-ins, and the default regression that found them, for reuse.

    They are found now and not when first read, since that needs the workers.
    """
    scorer, lagged, settings = found.scorer, found.lagged, found.lagged.settings
    if not settings.tested or not found.chosen:
        return [Family()] * len(found.chosen), None
    if not settings.default_method:
        scorer = PooledScorer(
            scorer.blocks, build_problem(lagged, "auto", with_state=True), lagged.causes
        )
    rule = Relevance(scorer, settings.alpha, settings.min_gain)
    return families_of(found.chosen, scorer, rule), scorer.problem


def _steps(round_: Round, names: list[Hashable]) -> list[Step]:
    """A round as a user sees it. A swap becomes two steps, an add and a drop."""
    rivals = [names[number] for number in round_.rivals]
    scores = dict(zip(rivals, round_.te, strict=True))
    p_values = dict(zip(rivals, round_.p_values, strict=True)) if round_.p_values else None
    winner = names[round_.feature]
    action: Literal["add", "drop"] = "drop" if round_.action == "drop" else "add"
    steps = [Step(winner, action, scores[winner], round_.p_value, scores, p_values)]
    if round_.member is not None and p_values:
        member = names[round_.member]
        steps.append(Step(member, "drop", scores[member], p_values[member], scores, p_values))
    return steps
