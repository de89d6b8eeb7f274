"""A record in words and table cells, the same in the terminal and in the report."""

from typing import Any

from tefs.errors import listing
from tefs.results.record import Record, headline_metric

MODELS = {
    "selected": "Selected features",
    "autoregression": "Target's past alone",
    "all": "All features",
    "persistence": "Last value",
    "boosted": "Selected, boosted trees",
    "boosted_autoregression": "Past alone, boosted trees",
}
METRICS = {
    "r2": "R²",
    "rmse": "RMSE",
    "mae": "MAE",
    "kge": "KGE",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "brier": "Brier score",
}
DRIVER_COLUMNS = [
    "Driver",
    "TE (nats)",
    "p",
    "Lags",
    "Effect",
    "Stability",
    "Invariance p",
    "Stand-ins",
]
_SIGNS = {1: "raises", -1: "lowers", 0: "unclear"}
_DIFFERENCE_LEVEL = 0.05


def number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.3f}" if abs(value) < 1000 else f"{value:.4g}"


def p_value(value: float | None) -> str:
    if value is None:
        return ""
    return "<1e-15" if value < 1e-15 else f"{value:.2g}"


def moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def answer(record: Record) -> str:
    names, target = record["selected"], record["target"]
    if not names:
        return f"No candidate was found to drive {target}, among {record['data']['candidates']:,}."
    joined = (
        listing(names) if not 1 < len(names) <= 12 else f"{listing(names[:-1])} and {names[-1]}"
    )
    verb = "drives" if len(names) == 1 else "drive"
    among = f", out of {count:,} candidates" if (count := record["data"]["candidates"]) > 1 else ""
    return f"{joined} {verb} {target}{among}."


def setting(record: Record) -> str:
    rows = record["rows"]
    parts = [
        f"{rows['train']:,} training rows",
        f"{rows['test']:,} test rows from {record['test_from']}",
        f"lags {listing(record['lags'])}",
        f"target lags {listing(record['target_lags']) or 'none'}",
    ]
    if record["classes"]:
        parts.append(f"classes {listing(record['classes'])}")
    if record["settings"].get("log_target"):
        parts.append("on the target's log")
    return "; ".join(parts) + "."


def driver_rows(record: Record) -> list[list[str]]:
    stability = record["stability"]
    return [
        [
            driver["feature"],
            number(driver["te"]),
            p_value(driver["p_value"]),
            listing(driver["lags"]),
            _SIGNS[driver["sign"]],
            "" if stability is None else f"{stability.get(driver['feature'], 0):.0%}",
            p_value(driver["invariance_p"]),
            listing(driver["stand_ins"]),
        ]
        for driver in record["drivers"]
    ]


def score_table(record: Record) -> tuple[list[str], list[list[str]]]:
    metrics = list(record["scores"]["selected"])

    def cell(metric: str, value: float | None) -> str:
        return f"{value:.4g}" if value is not None and metric in ("rmse", "mae") else number(value)

    rows = [
        [MODELS[model], *(cell(metric, scores[metric]) for metric in metrics)]
        for model, scores in record["scores"].items()
    ]
    return ["Test rows", *(METRICS[metric] for metric in metrics)], rows


def conclusions(record: Record) -> list[str]:
    sentences = []
    gain, bound = record["gain"], record["bound"]
    if record["selected"] and gain["low"] is not None:
        value, low, high = (number(gain[key]) for key in ("value", "low", "high"))
        sentences.append(
            f"Gain in {METRICS[headline_metric(record)]} over the target's past alone: {value} "
            f"(95% interval {low} to {high})."
        )
    if bound:
        error = "error rate" if record["classes"] else "mean squared error"
        sentences.append(
            f"The discarded features hold about {number(bound['discarded_te'])} nats, which bounds "
            f"the excess {error} by {bound['excess_error']:.3g}: an estimate, not a guarantee."
        )
    return sentences


def differing_effects(invariance: list[dict[str, Any]]) -> list[str]:
    return [
        f"The standardised effect of {test['feature']} differs between basins: "
        f"from {min(test['effects'].values()):.2f} to {max(test['effects'].values()):.2f} "
        f"(p {p_value(test['p_value'])})."
        for test in invariance
        if test["p_value"] is not None and test["p_value"] < _DIFFERENCE_LEVEL / len(invariance)
    ]
