"""Each new alert as a Prefect event, on which a site can hang its own automations."""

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
