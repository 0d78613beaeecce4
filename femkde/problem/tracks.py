"""The tracks of a job. They are screened before any box is laid around them, so that a wild fix cannot stretch it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from femkde.errors import group_subject, prefixed
from femkde.points.placement import Placement
from femkde.points.tracks.fixes import Fixes, Screener
from femkde.request import Request
from femkde.tables.source import Edited, Source

if TYPE_CHECKING:
    from femkde.tables.animals import Animals


def screen_tracks(
    source: Source, system: Any, request: Request, placement: Placement | None = None
) -> dict[Any, Fixes]:
    """Return the fixes of each group by its name, or those of the one track under None.

    They are in that `system`, and have a `placement` if the user gave a domain.
    """
    screener = Screener(system, placement, request["max_speed"], grouped=request["by"] is not None)
    animals = _animals_in(source, request)
    if request["by"] is None:
        return {None: screener.screen(source, animals.get(None))}

    from femkde.tables.split import split_groups  # loads Arrow

    tracks = {}
    for name, group in split_groups(source, request["by"]).items():
        with prefixed(group_subject(name)):
            tracks[name] = screener.screen(group, animals.get(name))
    return tracks


def all_fixes(tracks: Mapping[Any, Fixes], source: Source) -> Source:
    """Return the fixes that are used of all the tracks, or their whole `source` if none is."""
    if not any(len(fixes.rows.xy) for fixes in tracks.values()):
        return source
    return Edited.chained(tracks.values())


def _animals_in(source: Source, request: Request) -> dict[str | None, Animals]:
    """Return the column that names several animals, for each track that has one. Groups in an array are trusted."""
    from femkde.tables.animals import several_animals  # these load Arrow
    from femkde.tables.table_source import TableSource

    table, by = source.local or source, request["by"]
    if isinstance(table, TableSource) and isinstance(by, str | None):
        return several_animals(table, by)
    return {}
