"""How a result was made, as a paragraph for a paper, with its references."""

from collections.abc import Iterable, Iterator, Sequence

from tefs.config.analysis import Analysis
from tefs.series.calendar_terms import LEAST_YEARS
from tefs.store.record import Record
from tefs.wording.formats import during, readable, span
from tefs.wording.skill import first_test, has_long_steps

_NEURIPS = "Advances in Neural Information Processing Systems"
_REFERENCES = {
    "Barnett et al., 2009": "Barnett, L., Barrett, A. B. and Seth, A. K. (2009). Granger causality "
    "and transfer entropy are equivalent for Gaussian variables. Physical Review Letters, 103, "
    "238701. https://doi.org/10.1103/PhysRevLett.103.238701",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society, Series B, 57, 289–300. "
    "https://doi.org/10.1111/j.2517-6161.1995.tb02031.x",
    "Bonetti et al., 2023": "Bonetti, P., Metelli, A. M. and Restelli, M. (2023). Causal feature "
    "selection via transfer entropy. arXiv:2310.11059.",
    "Frenzel and Pompe, 2007": "Frenzel, S. and Pompe, B. (2007). Partial mutual information for "
    "coupling analysis of multivariate time series. Physical Review Letters, 99, 204101. "
    "https://doi.org/10.1103/PhysRevLett.99.204101",
    "Gao et al., 2017": "Gao, W., Kannan, S., Oh, S. and Viswanath, P. (2017). Estimating mutual "
    f"information for discrete-continuous mixtures. {_NEURIPS}, 30, 5986–5997.",
    "Runge, 2020": "Runge, J. (2020). Discovering contemporaneous and lagged causal relations in "
    "autocorrelated nonlinear time series datasets. Proceedings of the 36th Conference on "
    "Uncertainty in Artificial Intelligence, PMLR 124, 1388–1397.",
    "Schreiber, 2000": "Schreiber, T. (2000). Measuring information transfer. Physical Review "
    "Letters, 85, 461–464. https://doi.org/10.1103/PhysRevLett.85.461",
    "Singh and Póczos, 2014": "Singh, S. and Póczos, B. (2014). Exponential concentration of a "
    f"density functional estimator. {_NEURIPS}, 27, 3032–3040.",
}
_ESTIMATORS = {
    "auto": "from a regression that allows for curves and interactions",
    "gaussian": "by linear regression, which makes it Granger causality (Barnett et al., 2009)",
    "mixed-knn": "from {k}nearest neighbours (Gao et al., 2017)",
    "ksg": "from {k}nearest neighbours (Frenzel and Pompe, 2007)",
    "kernel": "from kernel densities (Singh and Póczos, 2014)",
    "discrete": "by counting the combinations of classes",
}
_WINDOWS = {"d": " days", "w": " weeks"}
_YEAR = 365.25


def paragraph(record: Record) -> str:
    analysis = Analysis.of_record(record.settings)
    parts = _data, _preparation, _lags, _search, _regions, _scores
    sentences = [sentence for part in parts for sentence in part(record, analysis)]
    return " ".join([*sentences, f"The analysis used tefs-pipeline {record.version}."])


def references(text: str) -> list[str]:
    return [whole for cited, whole in _REFERENCES.items() if f"({cited})" in text]


def _all_of(names: Iterable[object]) -> str:
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last


def _data(record: Record, analysis: Analysis) -> Iterator[str]:
    data, units = record.data, f" ({readable(record.units)})" if record.units else ""
    among = f"{data.candidates:,} candidate{'s' * (data.candidates != 1)}"
    if record.maps:
        among += f", with each grid cell of {_all_of(record.maps)} as a candidate of its own"
    yield (
        f"We selected the drivers of {record.target}{units} from {among}, by transfer entropy "
        f"(Schreiber, 2000), in a {analysis.direction} search (Bonetti et al., 2023)."
    )
    start, end = record.period or (data.start, data.end)
    yield f"The data run from {start} to {end}, in steps of {span(1, data.step_days)}."
    if analysis.season:
        own = during(analysis.candidate_season or analysis.season)
        yield (
            f"Each year's value is the total or the mean {during(analysis.season)} for the target, "
            f"and {own if analysis.candidate_season else 'of the same months'} for the candidates."
        )
    if analysis.months:
        yield f"The target was predicted only {during(analysis.months)}."


def _preparation(record: Record, analysis: Analysis) -> Iterator[str]:
    if analysis.anomalies:
        named = "All series" if "*" in analysis.anomalies else _all_of(analysis.anomalies)
        yield f"{named} entered as departures from the usual value for the date."
    for kind, windows in (("means", analysis.trailing_means), ("sums", analysis.trailing_sums)):
        if windows:
            lengths = _all_of(own.rstrip("dw") + _WINDOWS.get(own[-1], " steps") for own in windows)
            yield f"The candidates include trailing {kind} over {lengths}."
    if analysis.log_target:
        yield "The target entered as the logarithm of its value plus 1% of its mean."
    if record.classes:
        yield f"The target was treated as the classes {_all_of(map(repr, record.classes))}."
    if record.overlap:
        window = span(record.overlap.steps, record.data.step_days)
        yield (
            f"The target follows a running total of {record.overlap.series} over {window}, so no "
            "skill is claimed at shorter leads."
        )


def _lag_words(lags: Sequence[int]) -> str:
    unbroken = len(lags) > 2 and lags[-1] - lags[0] < len(lags)
    listed = f"{lags[0]} to {lags[-1]}" if unbroken else _all_of(lags)
    return f"lag{'s' * (len(lags) > 1)} {listed}"


def _lags(record: Record, analysis: Analysis) -> Iterator[str]:
    def described(lags: Sequence[int], setting: object) -> str:
        chosen = setting == "auto" and not analysis.season
        return _lag_words(lags) + " (chosen from the data)" * chosen

    given = [*map(str, analysis.always), "the other selected candidates"]
    if record.target_lags:
        given.insert(0, f"the target at {described(record.target_lags, analysis.target_lags)}")
    # With `months`, the rows span more years than they fill.
    steps = record.rows.train * 12 / (len(analysis.months) or 12)
    step_years = record.data.step_days / _YEAR
    if analysis.seasonal and step_years < 0.6 and steps * step_years >= 0.95 * LEAST_YEARS:
        given.append("the annual cycle")
    given += ["a linear trend"] * analysis.trend
    at = described(record.lags, analysis.lags) + ", each lag on its own" * analysis.single_lags
    yield f"Candidates were assessed at {at}, given {_all_of(given)}."
    if record.lags[0] == 0 and analysis.lags == "auto" and not analysis.season:
        yield (
            "Lag 0 was used only for candidates whose link with the target could be oriented "
            "towards it, by a collider rule like that of PCMCI+ (Runge, 2020)."
        )
    if analysis.groups:
        yield f"The members of each group ({_all_of(analysis.groups)}) were selected together."


def _search(record: Record, analysis: Analysis) -> Iterator[str]:
    k = f"the {analysis.k} " if analysis.k else ""
    yield f"Transfer entropy was estimated {_ESTIMATORS[analysis.estimator].format(k=k)}."
    if analysis.budget is not None:
        yield f"The search had a budget of {analysis.budget:g} nats, and no significance test."
    elif analysis.error_budget is not None:
        limit = f"{analysis.error_budget:g}"
        yield f"The search had an error budget of {limit}, and no significance test."
    else:
        test = "against time-shifted surrogates of all the candidates"
        if analysis.estimator in ("auto", "gaussian"):
            test = "with Bonferroni's correction for the number of candidates"
        yield f"A driver had to be significant at a level of {analysis.alpha:g}, {test}."
    if analysis.default_method and analysis.min_gain:
        yield f"It also had to add at least {analysis.min_gain:g} nats."
    elif analysis.default_method and analysis.min_gain is None and record.forecast:
        yield "It also had to add a minimum of information on held-out time steps."
    if analysis.max_features is not None:
        yield f"The number of drivers was limited to {analysis.max_features}."
    if analysis.stability:
        yield (
            f"Stability is the share of {analysis.stability:,} searches on resampled blocks of the "
            "record that selected a driver."
        )


def _regions(record: Record, analysis: Analysis) -> Iterator[str]:
    if any(cells.significant for cells in record.maps.values()):
        yield (
            "In the maps, the cells' significance holds the false-discovery rate to "
            f"{analysis.alpha:g} (Benjamini and Hochberg, 1995)."
        )
    if record.regions:
        yield (
            "Each selected cell is reported with its region, the connected cells that carry the "
            "same signal. A region's stability is the share of block resamples that selected any "
            "of its cells."
        )


def _scores(record: Record, analysis: Analysis) -> Iterator[str]:
    rows = record.rows
    if record.folds:
        yield (
            f"The selection used all {rows.train:,} usable time steps. Scores were cross-validated "
            f"in {record.folds} contiguous blocks, with the selection repeated without each block."
        )
    elif rows.test:
        yield (
            f"The selection and the models used {rows.train:,} time steps before "
            f"{record.test_from}, and were scored on {rows.test:,} from that date on."
        )
    else:
        yield f"The selection used {rows.train:,} time steps, and none was left for scoring."
    if (test := first_test(record)) and test.rows:
        error = "Brier score" if record.classes else "mean absolute error"
        rival = "persistence"
        if has_long_steps(record):
            rival = "the better of climatology and persistence"
        yield f"Skill is one minus the ratio of the forecast's {error} to that of {rival}."
