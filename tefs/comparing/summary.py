"""Each driver over all the basins, as a table."""

from statistics import median

from tefs.comparing.sample import Sample, correlations, driver_counts
from tefs.wording.tables import Row

_DRIVERS_LISTED = 30


def driver_rows(sample: Sample) -> list[Row]:
    rows: list[Row] = []
    for name, count in driver_counts(sample.answers).most_common(_DRIVERS_LISTED):
        links = correlations(sample.numbers, shares := sample.shares(name))
        clear = links[links["is_clear"]]["rho"][:1]
        known = [share for share in shares if share is not None]
        rows.append(
            {
                "Driver": str(name),
                "Leads in": str(sum(answer.leader == name for answer in sample.answers)),
                "Selected in": f"{count} of {sum(own.tested(name) for own in sample.answers)}",
                "Median share": f"{median(known):.0%}" if known else None,
                "Share goes with": next((f"{k} ({rho:+.2f})" for k, rho in clear.items()), None),
            }
        )
    return rows
