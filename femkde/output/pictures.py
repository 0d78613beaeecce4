"""`Picture`: the panels of a result with their view, their colours and what a caption must say of the view."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from femkde.geometry.crs import format_length
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.framing import choose_view, close_ups
from femkde.output.scales import Scale
from femkde.output.view import View
from femkde.output.world import ProjectedSheet

NOTICEABLE = 5e-4  # of the total: less than that beyond the view would be printed as 0.0%
NOTICEABLE_AREA = 0.01  # of the domain: a view that leaves out less, and holds all the points, counts as the whole
MUCH = 0.1  # of its own total: one panel of several says so if more than that lies beyond the view
NOTHING = 1e-6  # of the total: a view that holds less shows only round-off, to which no colours are fitted
SPECKS_ACROSS = 600  # a world map shows nothing narrower than its width over this, which is about 60 km
SPECK = 0.2  # of that: where a mesh has shorter edges, its field has such detail
RELATIVE = "use, relative to the panel's peak"


@dataclass(frozen=True)
class Picture:
    """All that a still map, an animation and a web map of one result have in common.

    The panels share the `view`, unless each has one of the `own_views`.
    """

    maps: list[Map]
    scale: Scale
    view: View
    subjects: list[Subject]
    own_views: list[View] = field(default_factory=list)
    blur: float = 0.0  # metres, by which the fields are widened so that their specks can be seen

    @classmethod
    def of(cls, fields: Fields, style: Style, web: bool = False, one_view: bool = False) -> Picture:
        """Choose the view for a still map or a `web` map, and fit the colours to it."""
        maps, scale = fields.maps(style)
        on_own_meshes, maps = maps, [panel.flat for panel in maps]
        subjects = [subject.flat for subject in fields.subjects]
        # An area of raised risk is the very point of its map, however few of the points it holds.
        raised = [*maps[0].outlined.values(), *maps[0].faintly_outlined.values()] if scale.diverges else []
        view = choose_view(subjects, style.extent, web, landmarks=shapely.get_coordinates(raised))
        blur = 0.0
        if fields.has_ranges and len(maps) > 1 and style.extent is None and not (web or one_view):
            outlines = [shapely.get_coordinates(list(panel.outlined.values())) for panel in maps]
            if own_views := close_ups(subjects, outlines, view):
                return cls(*_relative_to_peaks(maps, scale, style), view, subjects, own_views)
        if isinstance(view.sheet, ProjectedSheet) and not (web or scale.diverges):
            maps, scale, blur = _without_specks(on_own_meshes, scale, view)
        if view.zoomed and scale.diverges:
            scale = _scale_of_ratios_in(view, maps[0], scale)
        elif view.zoomed:
            scale = _scale_of_densities_in([view], maps, scale, style)
        if view.sheet.domain.is_network:
            scale = scale.for_lines(style.cmap)
        return cls(maps, scale, view, subjects, blur=blur)

    def with_insets(self, views: list[View], style: Style) -> Picture:
        """Return the picture with a colour scale that also reaches the peaks in those enlarged views."""
        if self.scale.diverges or not views:
            return self
        enlarged = _scale_of_densities_in(views, self.maps, self.scale, style)
        if enlarged.high <= self.scale.high:
            return self
        above = any(panel.surface.values.max() > enlarged.high for panel in self.maps)
        return replace(self, scale=replace(self.scale, high=enlarged.high, above=above))

    def view_note(self, name: str = "view") -> str:
        """Say what the view, under that name, leaves out, and whether it blurs the finest detail."""
        blurred = f"blurred by {format_length(self.blur, 1)} to be seen at this scale" if self.blur else ""
        return join_notes(self._left_out(name), blurred)

    def _left_out(self, name: str) -> str:
        """Say what the view, under that name, leaves out. Say nothing if it shows the whole."""
        if self.own_views:
            return "each panel has its own view and scale"
        densities = [subject.density for subject in self.subjects]
        totals = [density.masses.sum() for density in densities]
        shares = [self.view.share_of(density) for density in densities]
        beyond = 1 - float(np.average(shares, weights=totals))
        if beyond > NOTICEABLE and not self.view.zoomed:
            return f"{beyond:.1%} lies on far parts that are not shown"

        domain, mesh = densities[0].domain, densities[0].mesh
        is_part = self.view.areas(mesh).sum() < (1 - NOTICEABLE_AREA) * mesh.areas.sum()
        lacks_only_margin = domain.fitted and not self.view.zoomed  # of a box around the points, which nobody asked for
        if beyond <= NOTICEABLE and (lacks_only_margin or not is_part):
            return ""
        return f"the {name} is part of the domain, and {_percentage(beyond)} of the total lies beyond it"

    def view_of(self, number: int) -> View:
        """Return the view of the panel of that number."""
        return self.own_views[number] if self.own_views else self.view

    def panel_note(self, number: int) -> str:
        """Return the own note of the panel of that number. One of several also says if much lies beyond its view."""
        panel, view = self.maps[number], self.view_of(number)
        if len(self.maps) == 1 or not view.zoomed or self.scale.diverges or not panel.surface.values.any():
            return panel.note
        beyond = 1 - view.share_of(panel.surface)
        if beyond > MUCH:
            return join_notes(panel.note, f"{beyond:.0%} beyond the view")
        return panel.note


def join_notes(*notes: str) -> str:
    """Join the notes that are not empty into one."""
    return "; ".join(note for note in notes if note)


def _percentage(share: float) -> str:
    """Write a share with one decimal, but never as 0.0% or 100.0%."""
    if share <= NOTICEABLE:
        return "under 0.1%"
    if share >= 1 - NOTICEABLE:
        return "over 99.9%"
    return f"{share:.1%}"


def _without_specks(maps: list[Map], whole: Scale, view: View) -> tuple[list[Map], Scale, float]:
    """Return flat panels of the globe in which no mass hides between the pixels, their scale, and the blur.

    Cities and swarms are far smaller than a pixel of a world map. They would not show, and yet take all the colours.
    """
    width = float(f"{view.size.max() / SPECKS_ACROSS:.1g}")  # rounded to one digit, as the caption names it
    surfaces = [panel.surface for panel in maps]
    in_specks = sum(surface.node_masses[surface.mesh.spacing < SPECK * width].sum() for surface in surfaces)
    if in_specks <= MUCH * sum(surface.node_masses.sum() for surface in surfaces):
        return [panel.flat for panel in maps], whole, 0.0
    surfaces = [surface.blurred(width) for surface in surfaces]
    blurred = [replace(panel, surface=surface).flat for panel, surface in zip(maps, surfaces, strict=True)]
    return blurred, Scale.of_densities(surfaces, whole.label, whole.colours, whole.kind), width


def _relative_to_peaks(maps: list[Map], whole: Scale, style: Style) -> tuple[list[Map], Scale]:
    """Return the panels with a peak of 1 each, and their scale. A small range would otherwise pale all the others."""
    surfaces = [replace(panel.surface, values=panel.surface.values / panel.surface.values.max()) for panel in maps]
    scales = [Scale.of_densities([surface], RELATIVE, whole.colours, style.scale_kind) for surface in surfaces]
    typical = sorted(scales, key=lambda scale: scale.low or scale.knee or 1)[len(scales) // 2]
    relative = [replace(panel, surface=surface) for panel, surface in zip(maps, surfaces, strict=True)]
    return relative, replace(typical, high=1.0, above=False)


def _scale_of_densities_in(views: list[View], maps: list[Map], whole: Scale, style: Style) -> Scale:
    """Return the scale of the densities in the views, or that of the `whole` if there is nothing in them."""
    surfaces = [panel.surface for panel in maps if panel.surface.values.any()]
    parts = []
    for view in views:
        parts += view.cropped([surface for surface in surfaces if view.share_of(surface) > NOTHING])
    if not parts:
        return whole
    return Scale.of_densities(parts, whole.label, whole.colours, style.scale_kind)


def _scale_of_ratios_in(view: View, panel: Map, whole: Scale) -> Scale:
    """Return the scale of the ratios in view that are not greyed, or that of the `whole` if all are."""
    (ratios,) = view.cropped([panel.surface])
    coloured = np.ones(len(ratios.values), bool)
    for shape in panel.greyed.values():
        coloured &= ~shapely.intersects_xy(shape, *ratios.mesh.nodes.T)
    if not coloured.any():
        return whole
    return whole.fitted_to(ratios.values[coloured])
