"""The options that the globe, surfaces and networks cannot take, and the one that only the last two can."""

from __future__ import annotations

from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.domains.surface import SurfaceDomain
from femkde.errors import InputError
from femkde.geometry.crs import parse_length
from femkde.problem.lengths import Widths, is_rule, parse_widths
from femkde.request import Request, flag_of, is_default

NEED_A_PLANE = ("track", "pilot", "friction", "barriers")
NEED_AN_AREA = {
    "time": "For a map of each year or season, give a column of those as by (--by).",
    "values": "A local mean along lines is not offered.",
}
TILTED = "An elongated or tilted bandwidth (--bandwidth)"
ANY_UNIT = 1.0  # metres: whether a kernel is round does not depend on the unit


def what_needs_a_plane(request: Request) -> str:
    """Name the first thing in the request that needs a flat map, or return '' if nothing does."""
    for name in NEED_A_PLANE:
        if not is_default(name, request[name]):  # type: ignore[literal-required]
            return f"{name} ({flag_of(name)})"
    if request["method"] == "diffusion":
        return "method (--method) 'diffusion'"
    if not is_default("alpha", request["alpha"]):
        return "alpha (--alpha), which shapes the diffusion,"
    bandwidth = request["bandwidth"]
    if is_rule(bandwidth):
        return "" if str(bandwidth).strip().lower() == "auto" else f"The bandwidth (--bandwidth) {bandwidth!r}"
    return "" if _is_round(parse_widths(bandwidth, ANY_UNIT)) else TILTED


def refuse_what_needs_a_plane(domain: PlanarDomain, request: Request) -> None:
    """Refuse by name any option that a curved domain cannot take."""
    if not domain.is_flat and (option := what_needs_a_plane(request)):
        raise InputError(f"{option} needs {domain.lacking}, and the domain is on {domain.kind_name}. Leave it out.")
    if domain.is_network:
        for name, cure in NEED_AN_AREA.items():
            if request[name] is not None:  # type: ignore[literal-required]
                raise InputError(f"{name} ({flag_of(name)}) needs an area, and the domain is on a network. {cure}")


def refuse_unless_round(domain: PlanarDomain, widths: Widths) -> None:
    """Refuse an elongated kernel on a curved domain, which has no axes to lay it along."""
    if not domain.is_flat and not _is_round(widths):
        raise InputError(f"{TILTED} needs {domain.lacking}, and the domain is on {domain.kind_name}. Give one length.")


def with_reach(domain: PlanarDomain, request: Request) -> PlanarDomain:
    """Return a surface or a network with the request's `max_distance`, and refuse that for any other domain."""
    if request["max_distance"] is None:
        return domain
    if not isinstance(domain, SurfaceDomain | NetworkDomain):
        raise InputError(
            "max_distance (--max-distance) is for points beside a network, or with three coordinates beside a surface. "
            "To move points into this domain, set outside (--outside) to 'snap'."
        )
    return domain.with_reach(parse_length(request["max_distance"], domain.metres, "max_distance"))


def _is_round(widths: Widths) -> bool:
    return widths.hx == widths.hy and not widths.correlation
