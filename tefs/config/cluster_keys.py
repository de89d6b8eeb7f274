"""The keys under a study's `cluster`."""

import re
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from tefs.settings import Options
from tefs.validation import Count, Texts

# A bare number counts bytes, so a short one is a mistake.
_MEMORY = re.compile(r"[\d.]+ *([kmgtp]i?b?|e\d+)|\d{9,} *b?", re.IGNORECASE)


class ClusterKeys(Options):
    model_config = ConfigDict(extra="allow")

    kind: Literal["slurm", "pbs", "lsf", "sge", "local"] = Field(description="The batch system.")
    jobs: Count = Field(1, ge=1, description="How many jobs are kept in the queue.")
    cores: Count | None = Field(None, ge=1, description="The cores of each job.")
    memory: str | None = Field(None, description="The memory of each job, such as 64GB.")
    processes: Count | None = Field(
        None, ge=1, description="Workers in each job; by default about the square root of `cores`."
    )
    interface: str | None = Field(
        None, description="The network between the nodes, such as ib0; by default only 127.0.0.1."
    )
    host: str | None = Field(
        None,
        description="This machine's address, if its network interface has another name than the "
        "nodes' have.",
    )
    security: bool = Field(
        True, description="Encrypt connections (TLS), with a certificate made for the run."
    )
    shared_temp_directory: str | None = Field(
        None,
        description="A folder in which the nodes can read that certificate; by default in results.",
    )
    log_directory: str | None = Field(
        None,
        description="A folder that keeps the jobs' logs. Without it, they are deleted after the "
        "run.",
    )
    worker_extra_args: Texts = Field((), description="More arguments for `dask worker`.")

    @field_validator("memory")
    @classmethod
    def _has_a_unit(cls, memory: str | None) -> str | None:
        if memory is not None and not _MEMORY.fullmatch(memory):
            raise ValueError("give a number and its unit, such as 64GB")
        return memory

    @model_validator(mode="after")
    def _check_other_keys(self) -> Self:
        """Those whose mistakes dask-jobqueue does not explain."""
        given = self.for_jobqueue()
        if "n_workers" in given:
            raise ValueError("give the number of `jobs` in place of n_workers")
        if not re.match("[kmgtpez]", str(given.get("lsf_units", "kb")), re.IGNORECASE):
            raise ValueError("set `lsf_units` to the unit of LSF's limits, such as kb, mb or gb")
        if not isinstance(given.get("scheduler_options") or {}, dict):
            raise ValueError("write keys under `scheduler_options`, such as `port: 8786`")
        return self

    def for_jobqueue(self) -> dict[str, Any]:
        """The keys that dask-jobqueue takes as they are, with the types that it expects."""
        ours = {"kind", "jobs", "host", "security", "shared_temp_directory", "log_directory"}
        return _typed(self.model_dump(mode="json", exclude=ours, exclude_none=True))


def _typed(value: Any) -> Any:
    """A study's values are all read as text. An account such as 0042 must stay so."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"0|[1-9][0-9]{0,17}", value):
        return int(value)
    return {"true": True, "false": False}.get(value.lower(), value)
