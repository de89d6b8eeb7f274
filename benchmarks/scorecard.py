"""Every known answer on real or outside data. Run it for every change of the method.

python -m benchmarks.scorecard [rivers] [climate] [po]

The scorecard asks every question whose answer is known on real or outside data. Beside it stands
the simplest rival: a significant correlation of anomalies, at a lag of 0 to 3 steps.

Nobody knows the true drivers of a real river, so the first rows use simulated ones. The published
model is GR4J with the snow routine CemaNeige, and its unit hydrographs last from half a day to
three days. There are also three models of our own. The weather is that of two real basins, as it is
or cooled until 15, 30 or 60% of the precipitation is snow.

The models use only precipitation, mean temperature and potential evaporation, but all 23
atmospheric series are candidates. A run is exactly right if:

- it selects precipitation;
- it selects one version of the temperature, where over a tenth of the precipitation is snow (with
  less snow it may, and with none it must not);
- it selects nothing else, except perhaps evaporation.

The seven Po basins have weekly vegetation health as the target, and are tested from 2015. The
weather acts within the week, so little is found there unless lag 0 is given.
"""

from functools import partial

import numpy as np

from benchmarks import climate_answers, known_answers
from benchmarks.common import in_parallel, print_table, reference_data, run_parts
from benchmarks.known_answers import Method, Question, correlation, selection
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse


def _ask(method: Method, question: Question) -> known_answers.Answer:
    return method(question.X, question.y)


def rivers() -> None:
    questions = list(known_answers.every_question())
    methods = {
        "No options": selection(),
        "`lags: 3`": selection(lags=3),
        "Correlation": correlation,
    }
    columns = [
        known_answers.tally(questions, in_parallel(partial(_ask, method), questions))
        for method in methods.values()
    ]
    rows = (
        [line, len(own), *(f"{np.mean(column[line]):.0%}" for column in columns)]
        for line, own in columns[0].items()
    )
    print_table(["Known answer", "Cases", *methods], rows)


def climate() -> None:
    methods = climate_answers.by_selection, climate_answers.by_correlation

    def row(name: str, question: climate_answers.Question) -> list[object]:
        return [name, *("yes" if question.is_right(ask(question)) else "no" for ask in methods)]

    rows = (row(*named) for named in climate_answers.questions().items())
    print_table(["Known answer", "Found", "By correlation"], rows)


def po() -> None:
    def row(label: str, **lags: object) -> list[object]:
        analysis = Analysis.model_validate({"target": "vhi", "test_from": "2015-01-01", **lags})
        files = sorted((reference_data() / "paper/po").iterdir())
        records = [analyse(basin_at([file], analysis, None), LocalPool()).record for file in files]
        models = ("selected", "all", "autoregression")
        means = np.mean(
            [[record.headline(model) for model in models] for record in records], axis=0
        )
        count = np.mean([len(record.selected) for record in records])
        return [label, f"{count:.2f}", *(f"{mean:.3f}" for mean in means)]

    rows = [
        row("0 to 2", lags="0-2", target_lags=3),
        row("1 to 3", lags=3, target_lags=3),
        row("Chosen"),
    ]
    print_table(["Lags", "Series selected", "Test R², selected", "All five", "Past alone"], rows)


if __name__ == "__main__":
    run_parts(rivers, climate, po)
