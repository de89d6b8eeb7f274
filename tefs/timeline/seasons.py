"""One row a year: the months of a season, and the year to which a yearly value belongs.

`season` makes one row a year from some months of the target. The candidates take the same months,
or those of `candidate_season`.

The months must follow one another, and may span the new year: `10-9` is a water year. A row is
dated by the first day of the target's season, so the winter of 1997 to 1998 is `1997-12-01`. The
candidates' season is the latest that ends no later than the target's. A warning gives an example of
the months that were paired.

Without `lags`, that one season of each candidate is tested, beside the target's value of the year
before. Lags that you give count years: `lags: 0-1` adds the candidates' season of the year before,
and `lags: 1` tests only that. Leads and trailing windows count years too. `anomalies` subtracts the
season's mean.

Each series is summed or averaged over the season from its own steps, so the files may differ in
step and span.

- *A series with steps of a month or less:* The sum or the mean of the steps that end within the
  season.
- *Steps of several months:* The same, if they make up the season exactly. Otherwise reading stops
  with an error.
- *One value a year:* That value, taken to be the season's. Leave out a candidate that covers the
  whole year; one whose file also has shorter steps is set aside for you. If the file states a
  period that lies outside the season, reading stops with an error.
- *Classes:* The class, if there is one for each season. Classes cannot be averaged: give the amount
  and a `threshold`.

For a season over the new year, a yearly value belongs to the season that ends in its year: `1998`
is December 1997 to February 1998. A date within the season, such as `1997-12-01`, names that
season. 31 December only names its year.

An incomplete season is left out. A season is complete if the series' record covers it from end to
end, with at least 95% of its values. So a few days may be missing, and a sum is then scaled up, but
no month may be. A forecast never uses part of a season: until a driver's season is over, the
forecast has a wider band, and a warning that the driver's recent values are missing.

The rows are the years for which the target and the candidates have values. A candidate with less
than half of the years of the longest one is set aside, with a warning. Lower `min_coverage` to keep
a short grid beside a long index. The data checks see the yearly rows, not the months, and
`max_data_age` counts from the date of the newest row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError
from tefs.settings import setting
from tefs.timeline.calendars import DAY, Stamps, month_of, month_start, time_coordinate
from tefs.timeline.resample import WHOLE_SHARE, Axis, Method, Resampling, make_plan
from tefs.timeline.steps import Periods, Step, is_finer, monthly_step, same_length

YEAR, _MONTH = monthly_step(12, "standard"), monthly_step(1, "standard")
_MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip


def is_yearly(step: Step) -> bool:
    return same_length(step, YEAR)


def years_of(stamps: Stamps) -> Ints:
    """The year in which each value's stated period ends, or else that of its stamp."""
    moments = stamps.seconds - stamps.closing if stamps.bounds is None else stamps.bounds[:, 1] - 1
    return 1970 + month_of(moments, stamps.calendar) // 12


def plan_by_year(own: Ints, rows: Ints) -> Resampling:
    """Puts the value of each year in that year's row."""
    edges = YEAR.start(rows - 1970), YEAR.start(rows - 1969)
    return make_plan(YEAR, own - 1970, "standard", Axis(YEAR, "standard", *edges))


def gap_notes(values: Floats, incomplete: Bools) -> Iterator[tuple[str, int]]:
    """What became of seasons with gaps, and in how many years. Time is last."""
    outcomes = {
        "Incomplete seasons were left out of": np.isnan(values),
        f"Seasons that lack up to {1 - WHOLE_SHARE:.0%} of their values were kept, and any sums "
        "scaled up, in": ~np.isnan(values),
    }
    for text, applies in outcomes.items():
        if count := int(np.atleast_2d(incomplete & applies).any(axis=0).sum()):
            yield text, count


@dataclass(frozen=True)
class Season:
    """Months counted from January of a row's year, in which the target's season ends."""

    first: int
    stop: int
    key: str
    """The setting that names it."""

    def axis(self, years: Ints, calendar: str) -> Axis:
        starts, ends = (
            month_start(12 * (years - 1970) + month, calendar) * DAY
            for month in (self.first, self.stop)
        )
        step = monthly_step(self.stop - self.first, calendar)
        return Axis(step, calendar, starts, ends, whole=True)

    def words(self, year: int | None = None) -> str:
        """Such as 'June to August', or 'December 1997 to February 1998'."""
        ends = [divmod(month, 12) for month in dict.fromkeys((self.first, self.stop - 1))]
        names = [_MONTH_NAMES[month] for _, month in ends]
        if year is None:
            return " to ".join(names)
        if ends[0][0] < ends[-1][0]:
            names[0] += f" {year + ends[0][0]}"
        return f"{' to '.join(names)} {year + ends[-1][0]}"

    def rows_of(self, stamps: Stamps) -> Ints:
        """The row of each yearly value. A season over the new year takes the year of its end."""
        rows = years_of(stamps) - (self.stop - 1) // 12
        if stamps.bounds is not None or stamps.closing or self.first // 12 == (self.stop - 1) // 12:
            return rows
        month, tomorrow = (month_of(stamps.seconds + n, stamps.calendar) % 12 for n in (0, DAY))
        # A stamp before the new year is of the season that ends next year, unless 31 December.
        return rows + ((month >= self.first % 12) & (tomorrow > 0))


class Seasons:
    """One row for each of the target's seasons, and how other series are resampled to them."""

    def __init__(
        self,
        months: tuple[int, ...],
        candidate_months: tuple[int, ...],
        name: str,
        stamps: Stamps,
        periods: Periods,
        beyond: int = 0,
    ) -> None:
        """`name`, `stamps` and `periods` are the target's. `beyond` more years follow its last."""
        self.target = own = Season(months[-1] - len(months), months[-1], "season")
        their_months = candidate_months or months
        stop = their_months[-1] - 12 * (their_months[-1] > own.stop)
        self.candidates = Season(stop - len(their_months), stop, "candidate_season")
        if is_finer(periods.step, YEAR):
            first, last = years_of(stamps)[[0, -1]]
            years = np.arange(first - 1, last + 2)
            low, high = self._within(name, stamps, periods, own, years).rows
            years = years[high > low]
        else:
            years = own.rows_of(stamps)
        if not len(years):
            raise InputError(f"'{name}' has no date in {own.words()}. Check {setting('season')}.")
        self.years = np.arange(years[0], years[-1] + 1 + beyond)
        self.time = time_coordinate(own.axis(self.years, stamps.calendar).starts, stamps.calendar)

    def pairing(self, target: str) -> str:
        year = int(self.years[0])
        return (
            f"Each row is a year, and lags count years. At lag 0, '{target}' of "
            f"{self.target.words(year)} goes with the candidates of {self.candidates.words(year)}"
        )

    def plan(self, name: str, stamps: Stamps, periods: Periods, season: Season) -> Resampling:
        if is_finer(periods.step, YEAR):
            return self._within(name, stamps, periods, season, self.years)
        rows = season.rows_of(stamps)
        axis, bounds = season.axis(rows, stamps.calendar), stamps.bounds
        if bounds is not None and (bounds[0, 1] <= axis.starts[0] or bounds[0, 0] >= axis.ends[0]):
            stated = replace(stamps, seconds=bounds[0])
            raise InputError(
                f"'{name}' has one value a year, such as for {stated.date(0)} to {stated.date(1)}, "
                f"and so none for {season.words()}. Set {setting(season.key)} to its months."
            )
        return plan_by_year(rows, self.years)

    def treatment(self, stamps: Stamps, step: Step, season: Season, method: Method) -> str:
        """The start of a sentence that ends in the series' names."""
        if not is_finer(step, YEAR):
            example = season.words(int(season.rows_of(stamps)[0]))
            named = stamps.date(0).removesuffix("-01-01")
            return (
                "These have one value a year, which was taken to be the season's and not the "
                f"whole year's ({named} as {example})"
            )
        verb, other = ("summed", "means") if method == "sum" else ("averaged", "sums")
        return f"Steps of {step.words} were {verb} over {season.words()} (see {setting(other)}) for"

    @staticmethod
    def _within(
        name: str, stamps: Stamps, periods: Periods, season: Season, years: Ints
    ) -> Resampling:
        step, calendar = periods.step, stamps.calendar
        plan = make_plan(step, periods.numbers, calendar, season.axis(years, calendar))
        # A week may reach a little over a season's edge. A quarter would bring in other months.
        if is_finer(_MONTH, step) and not plan.is_exact:
            raise InputError(
                f"'{name}' has steps of {step.words}, which do not make up {season.words()}. "
                f"Set {setting(season.key)} to whole steps, or give monthly values."
            )
        return plan
