"""Checks that every password, certificate and key of a site can be loaded. Connects to nothing."""

from collections.abc import Iterator
from contextlib import contextmanager

from edge_agent.config.site import Site
from edge_agent.errors import InputError
from edge_agent.uplink import check_credentials


def check_secrets(site: Site) -> None:
    check_credentials(site)
    for device in site.devices.values():
        if device.protocol == "iec61850":
            from edge_agent.drivers.iec61850.jobs import device_target

            with _placed(site, ""):
                device_target(device)
    if site.web:
        from edge_agent.web.access import Access, tls_context

        with _placed(site, "web."):
            Access(site.web)
            tls_context(site.web)


@contextmanager
def _placed(site: Site, table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, file=site.path, place=table + error.place, mend=error.mend) from None
