"""Write GRIB files as ECMWF and NOAA do."""

import eccodes
import numpy as np
import pandas as pd

LAT, LON = np.array([45.5, 45.25, 45.0]), np.array([-0.25, 0.0, 0.25, 0.5])
TP, T2M = 228, 167
NOAA_TP, NOAA_RATE = 228228, 3059


def message(edition, parameter, issued, values, steps=None, kind="accum", **keys):
    """One field on the grid above. `steps` are the hours over which that `kind` was taken."""
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    issued = pd.Timestamp(issued)
    settings = {
        "Ni": len(LON),
        "Nj": len(LAT),
        "latitudeOfFirstGridPointInDegrees": LAT[0],
        "latitudeOfLastGridPointInDegrees": LAT[-1],
        "longitudeOfFirstGridPointInDegrees": LON[0],
        "longitudeOfLastGridPointInDegrees": LON[-1],
        "iDirectionIncrementInDegrees": 0.25,
        "jDirectionIncrementInDegrees": 0.25,
        "dataDate": int(issued.strftime("%Y%m%d")),
        "dataTime": 100 * issued.hour,
        **({"stepType": kind} if steps else {}),
        "paramId": parameter,
        **({"stepRange": "{}-{}".format(*steps)} if steps else {}),
        "bitsPerValue": 24,
        "bitmapPresent": int(np.isnan(values).any()),
    }
    for key, value in (settings | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(np.ravel(values), nan=9999))
    encoded = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return encoded


def write_grib(path, messages):
    path.write_bytes(b"".join(messages))
    return path
