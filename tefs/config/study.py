"""The keys of a study file."""

import os
import re
import shlex
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    SecretStr,
    Tag,
    model_validator,
)

from tefs.config.analysis import Analysis
from tefs.config.cluster_keys import ClusterKeys
from tefs.config.forecast_keys import LevelKeys
from tefs.config.plain_yaml import read_yaml
from tefs.errors import InputError
from tefs.io.fetch.address import is_address
from tefs.io.fetch.options import DownloadKeys
from tefs.io.options import Name, Text
from tefs.settings import Options, validated
from tefs.validation import Count, Duration, Texts, duration

# Marks that pydantic adds to the place of an error start with a bracket, and are not shown.
_GLOBS, _MAPPING = "[globs]", "[mapping]"
_WEB = "http://", "https://"


def _steps_or_duration(value: Any) -> int | timedelta | None:
    return int(value) if re.fullmatch(r"[0-9]{1,9}", str(value)) else duration(value)


def _cron(schedule: str | None) -> str | None:
    try:
        if schedule is not None:
            next(CronSim(schedule, datetime.now()))
    except (CronSimError, StopIteration):
        schedule = ""
    if schedule is not None and len(schedule.split()) != 5:
        raise ValueError('write five cron fields, such as "0 6 * * *" for 06:00 every day')
    if schedule is not None and _is_disputed(schedule):
        raise ValueError(
            "programs disagree on the meaning of this cron form. List the values with commas, "
            "and leave either the day of the month or the weekday as *"
        )
    return schedule


def _is_disputed(schedule: str) -> bool:
    """Prefect starts the runs and cronsim tells when one is overdue, so the two must agree."""
    _, _, day, _, weekday = schedule.split()
    odd_field = re.search(r"LW|\dL|#.*,|,\S*#|\b(\w+)-\1\b|(^|[ ,])\w+/", schedule, re.I)
    both_days = "*" not in (day, weekday) and re.search("[*#]", day + weekday)
    return bool(odd_field or both_days)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("name an IANA time zone, such as Europe/Rome") from None
    return name


def _web_address(address: SecretStr | None) -> SecretStr | None:
    if address and not address.get_secret_value().startswith(_WEB):
        raise ValueError("give an http or https address")
    return address


def _local(patterns: tuple[str, ...]) -> tuple[str, ...]:
    if any(map(is_address, patterns)):
        raise ValueError("give files, and download them before the run")
    return patterns


RegionKey = str | tuple[float, ...] | None


class AlertKeys(Options):
    overdue_after: Duration = Field(
        None,
        description="How late a scheduled run may be; by default an hour, or until the next run "
        "is due.",
    )
    stale_after: Duration = Field(
        None,
        description="How long a basin may go without a new value. With a schedule, the default is "
        "three of its steps, and at least two days.",
    )
    max_data_age: Duration = Field(
        None, description="How old the date of a basin's newest value may be."
    )
    missing_share: float = Field(
        0.25, ge=0, le=1, description="The share of the last 30 steps that a series may lack."
    )
    error_ratio: float = Field(
        1.5,
        ge=1,
        description="How many times as large as usual the error of recent forecasts may be.",
    )
    level_chance: float = Field(
        0.25, gt=0, le=1, description="The chance of passing one of `levels` that raises an alert."
    )
    webhook: Annotated[SecretStr | None, AfterValidator(_web_address)] = Field(
        None, description="An address that is sent each new alert, as JSON."
    )
    notify: Annotated[
        tuple[SecretStr, ...],
        BeforeValidator(lambda given: [given] if isinstance(given, str) else given or ()),
    ] = Field((), description="Addresses of [chat, mail or paging](alerts.md#chat-and-mail).")
    heartbeat: SecretStr | None = Field(
        None, description="An address that is called after each run in which nothing failed."
    )

    @model_validator(mode="after")
    def _addresses(self) -> Self:
        """Here, since the error of a single key would quote the mistyped address and its token."""
        if self.heartbeat and not self.heartbeat.get_secret_value().startswith(_WEB):
            raise ValueError("give `heartbeat` an http or https address")
        # Apprise is slow to load, so only the monitor asks it whether it knows the service.
        if not all(re.match(r"\w+://", one.get_secret_value()) for one in self.notify):
            raise ValueError("give `notify` Apprise addresses, such as discord://ID/TOKEN")
        return self


class BasinKeys(Options):
    files: Texts = Field(min_length=1, description="Files, folders, patterns or addresses.")
    region: RegionKey = Field(
        None,
        description="An outline file, or a box of west, south, east, north. Grids are averaged "
        "over it.",
    )
    cells_region: RegionKey = Field(None, description="Replaces the study's `cells_region`.")
    member: str | None = Field(None, description="The basin's id, in files that hold several.")
    target: str | None = Field(None, description="Replaces the study's target.")
    units: dict[Name, Name] = Field(
        default_factory=dict, description="Adds to the study's units, for this basin."
    )

    @model_validator(mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"files": given}


class Study(Analysis):
    name: str = Field(
        min_length=1,
        max_length=200,
        description="The name under which results are stored; by default the file's name.",
    )
    basins: Annotated[
        Annotated[Texts, Tag(_GLOBS)] | Annotated[dict[str, BasinKeys], Tag(_MAPPING)],
        Discriminator(lambda value: _MAPPING if isinstance(value, dict) else _GLOBS),
    ] = Field(
        description="Patterns of files or folders, or addresses, each of which is "
        "a basin; or basins [by name](drivers.md#make-a-study).",
    )
    region: RegionKey = Field(
        None, description="An outline file, or west, south, east, north, to average grids over."
    )
    cells_region: RegionKey = Field(
        None,
        description="With `cells`: an outline or a box that holds the candidates' cells. `region` "
        "is then for the other series only.",
    )
    gauges: Texts = Field(
        (),
        description="Tables with each basin's id and its attributes. A latitude and a "
        "longitude place it on [the map](report.md#the-map).",
    )
    weather_forecasts: Annotated[Texts, AfterValidator(_local)] = Field(
        (),
        description="Files or patterns of [weather forecasts](forecasts.md#weather-forecasts), in "
        "which `{basin}` stands for the basin's name.",
    )
    delays: dict[Name, Annotated[int | timedelta, BeforeValidator(_steps_or_duration)]] = Field(
        default_factory=dict,
        description="Series that always [arrive late](forecasts.md#late-data), with how late, as "
        "in `{era5_rain: 5d}`. A name may be a pattern.",
    )
    levels: dict[Name, LevelKeys] = Field(
        default_factory=dict,
        description="[Warning levels](forecasts.md#warning-levels) by name, as in "
        "`{flood: {above: 4}}`.",
    )
    upstream: Text = Field(
        None,
        description="A table of [reaches](forecasts.md#gauges-upstream), with the columns "
        "`upstream` and `downstream`. The links that `tefs network` writes will do.",
    )
    downloads: DownloadKeys = Field(
        DownloadKeys(),
        description="Limits and headers for [addresses](operations.md#download-the-data).",
    )
    store: SecretStr | None = Field(
        None,
        description="The URL of [a database](results.md#the-store) for the results; by default "
        "results/tefs.db. The variable TEFS_STORE overrides it.",
    )
    schedule: Annotated[str | None, AfterValidator(_cron)] = Field(
        None, description="When `tefs serve` runs the study, in the five fields of cron."
    )
    timezone: Annotated[str, AfterValidator(_time_zone)] = Field(
        "UTC", description="The schedule's time zone."
    )
    reselect_after: Annotated[int | timedelta | None, BeforeValidator(_steps_or_duration)] = Field(
        None,
        description="How long to keep the drivers before selecting again, such as 30d or a number "
        "of steps. Until then, new rows only get forecasts. By default every change "
        "selects again.",
    )
    timeout: Duration = Field(
        None,
        description="How long a run may take, such as 2h. It is then stopped, and raises an alert. "
        "By default a scheduled run has a day, and `tefs run` has no limit.",
    )
    alerts: AlertKeys = Field(AlertKeys(), description="Thresholds for `tefs status`.")
    basins_at_once: Count | None = Field(
        None,
        ge=1,
        description="The most basins that a small study works on at once; by default 4 to 8. "
        "Lower it to save memory.",
    )
    cluster: ClusterKeys | None = Field(
        None, description="Starts the workers as [batch jobs](operations.md#a-batch-queue)."
    )
    _path: Path = PrivateAttr()

    @model_validator(mode="after")
    def _levels_need_amounts(self) -> Self:
        if self.levels and (self.threshold is not None or self.task == "classification"):
            raise ValueError(
                "levels need a forecast of the amount, so they take no `threshold` or classes. "
                "For low flow, give a level `below`"
            )
        return self

    @classmethod
    def read(cls, path: Path) -> Self:
        keys = read_yaml(path)
        if not keys.get("basins"):
            raise InputError(f"{path}: the key 'basins' is required, such as `basins: data/*.csv`.")
        study = validated(cls, {"name": path.stem, **keys}, f"{path}: ")
        study._path = path.absolute()
        return study

    def without_secrets(self) -> Self:
        """A copy for workers, without the store and the addresses, which may hold tokens."""
        alerts = self.alerts.model_copy(update={"webhook": None, "notify": (), "heartbeat": None})
        blank = dict.fromkeys(["store", "region", "cells_region"]) | {"basins": (), "gauges": ()}
        return self.model_copy(update=blank | {"alerts": alerts, "downloads": DownloadKeys()})

    def namesakes(self) -> list[Path]:
        """Other studies in the folder with the same name and store, whose results would mix."""
        found = []
        for path in sorted(self._path.parent.glob("*.y*ml")):
            with suppress(InputError):
                other = Study.read(path)
                same_results = (other.name, other.store_url) == (self.name, self.store_url)
                if same_results and other.model_dump() != self.model_dump():
                    found.append(path)
        return found

    @property
    def path(self) -> Path:
        return self._path

    def command(self, name: str, *basin: str) -> str:
        """A command on this study, ready to paste in its folder."""
        arguments = [self._path.name, *basin]
        is_like_a_flag = any(own.startswith("-") for own in arguments)
        return shlex.join(["tefs", name, *["--"] * is_like_a_flag, *arguments])

    @property
    def results_folder(self) -> Path:
        return self._path.parent / "results"

    @property
    def downloads_folder(self) -> Path:
        return self.results_folder / "downloads"

    @property
    def report_folder(self) -> Path:
        """Named after the file, since studies in one folder share `results`."""
        return self.results_folder / f"{self._path.stem}-report"

    @property
    def store_url(self) -> str | None:
        return os.environ.get("TEFS_STORE") or (
            self.store.get_secret_value() if self.store else None
        )
