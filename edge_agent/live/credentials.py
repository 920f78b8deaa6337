"""Checks that every password, certificate and key of a site can be loaded. Connects to nothing."""

from edge_agent.config.site import Site
from edge_agent.errors import InputError
from edge_agent.uplink import check_credentials


def check_secrets(site: Site) -> None:
    check_credentials(site)
    if site.web:
        from edge_agent.web.access import Access, tls_context

        try:
            Access(site.web)
            tls_context(site.web)
        except InputError as error:
            raise InputError(
                error.problem, file=site.path, place=f"web.{error.place}", mend=error.mend
            ) from None
