"""A small part of `python -m benchmarks.scorecard`, and a check that the ablation is complete."""

from itertools import islice

import pytest

from benchmarks import ablation, known_answers
from benchmarks.gauges import large_sample
from tefs.selection.default import constants


def misses(questions, **options):
    questions, method = list(questions), known_answers.selection(**options)
    lines = known_answers.tally(questions, [method(one.X, one.y) for one in questions])
    return {line: own.count(False) for line, own in lines.items() if not all(own)}


@pytest.mark.slow
@pytest.mark.usefixtures("reference_data")
def test_real_basins_with_no_options():
    basins = list(islice(large_sample(), 0, None, 10))
    assert any(gauge.snow_share > 0.2 for gauge in basins)
    assert misses(known_answers.of_basins(basins, "basins")) == {}
    assert misses(known_answers.with_roles_swapped(basins)) == {}
    assert misses(islice(known_answers.with_a_gauge_downstream(), 3, 8)) == {}
    assert misses(known_answers.of_named_records()) == {}


@pytest.mark.slow
@pytest.mark.usefixtures("reference_data")
def test_model_rivers_that_answer_on_the_same_day():
    questions = list(known_answers.of_twins(known_answers.own_rivers(5, delay=0)[::3], "twins"))
    assert sum(misses(questions).values()) <= 1
    assert misses(questions[:3], lags=3).keys() <= {"twins: exactly right"}


def test_the_ablation_knows_every_constant():
    removed = {name for names in ablation.REMOVALS for name in names.split(", ")}
    assert removed | set(ablation.LIMITS) == {name for name in vars(constants) if name.isupper()}
