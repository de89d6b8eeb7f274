"""Each new alert as a Prefect event, on which a site can hang its own automations.

The event is `tefs.alert.KIND`, on the resource `tefs.study.NAME`, with the label `tefs.basin`. Its
payload is the webhook's JSON. The private server of `tefs run` keeps no events.

Only runs and the crash hook send them, so an alert that the watchdog or `tefs status` raises
becomes an event at the next run. An event that is sent while the server is down may be lost.
"""

from prefect.events import emit_event

from tefs.json_form import Json
from tefs.monitor.receivers import Receiver


def _emit(body: Json) -> None:
    resource = {
        "prefect.resource.id": f"tefs.study.{body['study']}",
        "prefect.resource.name": body["study"],
        "tefs.basin": body["basin"] or "",
    }
    emit_event(f"tefs.alert.{body['kind']}", resource, payload=body)


PREFECT_EVENTS = Receiver("Prefect", "prefect", _emit, takes_digests=False)
