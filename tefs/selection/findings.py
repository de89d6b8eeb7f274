"""The drivers' descriptions and the warnings of a finished search, computed when first read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from tefs.errors import listing
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.default.same_step import Links
from tefs.selection.explain import overlap
from tefs.selection.explain.drivers import describe_drivers, describe_groups
from tefs.selection.explain.families import Family
from tefs.selection.groups import groups_of_series
from tefs.selection.result import Description, Driver, Overlap, SameStep, Shape, unsigned
from tefs.selection.search.rounds import last_score
from tefs.selection.searching import SearchResult
from tefs.settings import setting

_LINKS_LISTED = 20


@dataclass(frozen=True)
class Findings:
    found: SearchResult
    families: list[Family]
    problem: Problem | None
    """The default's regression, if it is at hand."""
    links: Links
    wider: SearchResult | None
    """The search with the same step, where the given lags leave that out."""

    @cached_property
    def overlap(self) -> Overlap | None:
        lagged, linked = self.found.lagged, self.links.strongest(self.links.significant)
        suspects = [*self.found.series, *lagged.always, *linked[:_LINKS_LISTED]]
        found = overlap.overlap_of(lagged, list(dict.fromkeys(suspects)))
        # So far ahead, the window holds nothing that is known.
        return found if found and found.steps > lagged.settings.horizon else None

    @property
    def _left_out(self) -> list[int]:
        """The same-step causes that the given lags cannot see."""
        acting = [*self.wider.series, *self.wider.lagged.always] if self.wider else []
        return [position for position in acting if self.links.cause[position]]

    def warnings(self) -> list[str]:
        lagged, warnings = self.found.lagged, []
        target = f"'{lagged.series.target_name}'"
        if self.overlap:
            return [overlap.warning_of(self.overlap, lagged.series.target_name)]
        if causes := self._names(self._left_out):
            exact = f"0-{max(lagged.lags)}"
            remedy = f"set {setting('lags')} to {exact}"
            if lagged.settings.tested and not lagged.settings.preset:
                remedy = f"leave out {setting('lags')}, or set it to auto or {exact}"
            assert self.wider is not None
            missed = [
                at for at in self.wider.series if at not in {*self.found.series, *self._left_out}
            ]
            too = f" With that step, {self._names(missed)} would be selected too." * bool(missed)
            warnings.append(
                f"{causes} also act{'s' * (len(self._left_out) == 1)} on {target} within the same "
                "step, which these lags leave out. Other series may then get the credit, and a "
                f"sign that would mislead is withheld.{too} To take it in, {remedy}."
            )
        effects = [position for position in self.found.series if self._is_effect(position)]
        if effects and lagged.settings.is_nowcast:
            warnings.append(
                f"Within the same step, {target} seems to drive {self._names(effects)}, and not "
                "the reverse. That helps a nowcast, but is no cause."
            )
        return warnings

    def _is_effect(self, position: int) -> bool:
        """Whether the target drives this series. With one row a year the data cannot tell."""
        return bool(self.links.effect[position]) and not self.found.lagged.settings.season

    def _names(self, positions: list[int]) -> str:
        return listing(f"'{self.found.lagged.series.names[at]}'" for at in dict.fromkeys(positions))

    @serial_blas
    def describe(self) -> Description:
        found, lagged = self.found, self.found.lagged
        # The rounds tested a group as a whole, which says nothing of each member.
        tested = [] if lagged.settings.groups else found.chosen
        evidence = [last_score(found.rounds, feature) for feature in tested]
        drivers = describe_drivers(lagged, found.chosen, evidence, self.families, self.problem)
        always = _describe_always(found)
        if self.wider and self._left_out:
            truth = describe_drivers(self.wider.lagged, self.wider.chosen)
            shapes = {one.series: one.shape for one in truth + _describe_always(self.wider)}
            drivers, always = (
                [_with_checked_sign(one, shapes) for one in own] for own in (drivers, always)
            )
        drivers, always = (
            [overlap.without_overlap(one, self.overlap) for one in own] for own in (drivers, always)
        )
        group_of = groups_of_series(lagged)
        names = [group_of.get(position) for position in found.series]
        drivers = [replace(one, group=name) for one, name in zip(drivers, names, strict=True)]
        groups = describe_groups(lagged, found.chosen, group_of, self.problem)
        return Description(drivers, always, groups, self._same_step([*drivers, *always]))

    def _same_step(self, drivers: list[Driver]) -> list[SameStep]:
        """The same-step links. One is called a cause only if it holds beside the drivers."""
        lagged, links = self.found.lagged, self.links
        acting = [*self.found.series, *lagged.always]
        causes, alpha = set(self._left_out), lagged.settings.alpha
        for position, driver in zip(acting, drivers, strict=True):
            if 0 in lagged.lags_of(position) and links.cause[position]:
                causes.add(position)
            if 0 in driver.lags and position in lagged.causes and (driver.p_value or 0) <= alpha:
                causes.add(position)
        if lagged.settings.horizon > 1:
            causes = set(links.strongest(links.cause)[:1])

        def direction(position: int) -> Literal["cause", "effect", "unknown"]:
            if position in causes:
                return "cause"
            return "effect" if self._is_effect(position) else "unknown"

        listed = {*acting, *causes, *links.strongest(links.significant)[:_LINKS_LISTED]}
        return [
            SameStep(lagged.series.names[at], round(float(links.te[at]), 6), direction(at))
            for at in sorted(listed, key=lambda at: (-links.te[at], at))
        ]


def _describe_always(found: SearchResult) -> list[Driver]:
    """The `always` series, described as if they had been selected too, but with no share."""
    lagged = found.lagged
    if not lagged.always:
        return []
    series = [*lagged.always, *dict.fromkeys(found.series)]
    settings = lagged.settings.model_copy(update={"single_lags": False})
    together = replace(lagged, settings=settings, candidates=np.array(series), always=())
    described = describe_drivers(together, list(range(len(series))))[: len(lagged.always)]
    return [replace(one, share=None, share_interval=None) for one in described]


def _with_checked_sign(driver: Driver, shapes: dict[Hashable, Shape]) -> Driver:
    """Withholds the direction unless the search that includes lag 0 finds the same one."""
    if driver.shape in ("unclear", shapes.get(driver.series)):
        return driver
    return unsigned(driver)
