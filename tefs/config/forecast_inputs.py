"""Work out the keys `weather_forecasts`, `delays`, `levels` and `upstream` for each basin."""

import glob
from dataclasses import replace
from pathlib import Path

from tefs.config.basins import Basin, expand
from tefs.config.forecast_keys import ForecastInputs, Level
from tefs.config.gauges import attributes_of
from tefs.config.reaches import basins_above
from tefs.config.study import Study
from tefs.errors import InputError, suggestion
from tefs.io.folders import files_of


def with_forecast_inputs(study: Study, basins: list[Basin]) -> list[Basin]:
    names = [basin.name for basin in basins]
    levels, above = _levels(study, names), basins_above(study, names)

    def inputs(name: str) -> ForecastInputs:
        lacking = [f"'{level}'" for level in study.levels if level not in levels[name]]
        return ForecastInputs(
            tuple(pattern.replace("{basin}", name) for pattern in study.weather_forecasts),
            _weather_files(study, name),
            study.delays,
            levels[name],
            study.alerts.level_chance if levels[name] else 1.0,
            tuple(above.get(name, ())),
            warnings=tuple(f"The `gauges` table has no level {n} for this basin." for n in lacking),
        )

    return [replace(basin, forecasting=inputs(basin.name)) for basin in basins]


def _weather_files(study: Study, basin: str) -> tuple[Path, ...]:
    paths = [
        path
        for pattern in study.weather_forecasts
        for path in expand(study, pattern.replace("{basin}", glob.escape(basin)))
    ]
    try:
        return tuple(files_of(paths, None, None)[0])
    except InputError:
        # The basin is then forecast without them, and says so.
        return ()


def _levels(study: Study, basins: list[str]) -> dict[str, dict[str, Level]]:
    levels: dict[str, dict[str, Level]] = {basin: {} for basin in basins}
    given = {n: own.below if own.above is None else own.above for n, own in study.levels.items()}
    needs_table = any(isinstance(height, str) for height in given.values())
    table = attributes_of(study, basins) if needs_table else {}
    for name, height in given.items():
        heights: dict[str, float | str | None] = dict.fromkeys(basins, height)
        if isinstance(height, str):
            heights = {basin: row[height] for basin, row in table.items() if height in row}
            if not heights:
                columns = dict.fromkeys(column for row in table.values() for column in row)
                raise InputError(
                    f"{study.path}: levels: {name}: '{height}' is no number, and no column of a "
                    f"table under `gauges`. {suggestion(height, columns)}"
                )
        for basin, value in heights.items():
            if not isinstance(value, float):
                raise InputError(
                    f"{study.path}: levels: {name}: the column '{height}' has '{value}' for "
                    f"'{basin}'. Write a number there, or leave it empty."
                )
            levels[basin][name] = Level(value, study.levels[name].above is not None)
    return levels
