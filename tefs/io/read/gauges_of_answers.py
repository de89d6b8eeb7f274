"""Give every answer of an address the gauges of all. One that is silent has no rows in a week's."""

from dataclasses import replace

import numpy as np

from tefs.io.read.field import Field, Members, Source, bare_id


def share_gauges(answers: list[Source]) -> None:
    """Otherwise the rows of the gauges that are left could be taken for the silent one's."""
    long = [
        field.space
        for source in answers
        for field in source.fields
        if isinstance(field.space, Members) and field.space.of_row is not None
    ]
    if not long or len({source.answer for source in answers}) < 2:
        return
    sites = [field.site for source in answers for field in source.fields if field.site]
    # The spelling of the long tables wins, since a lone site has lost its leading zeros.
    ids = {bare_id(own): own for own in [*sites, *(own for space in long for own in space.ids)]}
    position = {key: at for at, key in enumerate(ids)}
    lon, lat = np.full((2, len(ids)), np.nan)
    for space in long:
        if space.lon is not None and space.lat is not None:
            own = [position[bare_id(site)] for site in space.ids]
            lon[own], lat[own] = space.lon, space.lat
    is_placed = not np.isnan(lon).all()
    everyone = Members(long[0].dimension, [*ids.values()], *([lon, lat] if is_placed else []))

    def shared(field: Field) -> Field:
        space = field.space
        if isinstance(space, Members) and space.of_row is not None:
            of_row = np.array([position[bare_id(site)] for site in space.ids])[space.of_row]
        elif space is None and field.site:
            of_row = np.full(len(field.stamps.seconds), position[bare_id(field.site)])
        else:
            return field
        return replace(field, space=replace(everyone, of_row=of_row), site=None)

    for source in answers:
        source.fields = list(map(shared, source.fields))
