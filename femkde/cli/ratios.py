"""The lines of a summary on a rate, a risk or a mean."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from femkde.analysis.clusters import SIDES
from femkde.analysis.risk import SIGNIFICANT
from femkde.cli.reading import Line, measure_in, place_in_words, size_in
from femkde.errors import counted, sentences
from femkde.geometry.crs import format_length

Facts = dict[str, Any]

LISTED = 5  # clusters of each side, or labels of the controls
MOSTLY_INDEPENDENT = 0.9  # of the rows: a few shared addresses are not worth a line
NOTABLE_LUMP = 1.05  # less would be printed as 1.0
ALL_KNOWN = 0.995  # of the domain: more would be printed as 100%


def population_lines(facts: Facts) -> list[Line]:
    """Return the lines on a rate's population, and on the events that had nobody."""
    if "population" not in facts:
        return []
    population = facts["population"]
    total = sentences(count_in_words(population["total"]), population.get("unit", ""))
    phrases = [f"{total} in the domain, from the {population['kind']} {population['file']}"]
    if population["column"]:
        phrases.append(f"column {population['column']!r}")
    if population["kind"] == "raster":
        phrases.append(f"read as the people in each cell of {population['cell_size']}, not as a density")
    if population["outside"] and population["outside"] >= 1:
        phrases.append(f"{count_in_words(population['outside'])} outside it")
    if population["unknown"]:
        phrases.append(f"{len(population['unknown']):,} with no count")
    lines = [("population", "; ".join([*phrases, *population["notes"]]))]

    no_count = "no value for their line" if population["kind"] == "lines" else "no count of people"
    causes = {"nobody nearby": facts["nobody_nearby"], no_count: facts["population_unknown"]}
    left_out = [f"{counted(count, 'event')} with {cause}" for cause, count in causes.items() if count]
    if left_out:
        lines.append(("left out", "; ".join(left_out)))
    return lines


def correction_lines(facts: Facts, metres: float | None) -> list[Line]:
    """Return the line on how an automatic map departs from its overall value."""
    if "corrections" not in facts:
        return []
    corrections = facts["corrections"]
    phrases = ["a trend"] if corrections["trend"] else []
    if corrections["widths"]:
        phrases.append("detail at " + ", ".join(format_length(width, metres) for width in corrections["widths"]))
    return [("smoothing", ", and ".join(phrases) or "the points show no broad pattern, so the map is flat")]


def ratio_lines(facts: Facts, args: Namespace) -> list[Line]:
    """Return the lines on the overall value, on the part of the map that has an answer, and on clusters."""
    lines = []
    if "population" in facts:
        from femkde.output.rates import per_people_in_words

        members = facts["population"].get("unit", "people")
        rate = f"{facts['overall'] * args.per_people:,.4g} {per_people_in_words(args.per_people, members)}"
        lines.append(("overall", f"{rate}, from {count_in_words(facts['total_weight'])} events"))
    if "case_weight" in facts:
        lines.append(("overall", _overall_risk(facts)))
    if facts.get("effective_events") and facts["effective_events"] < MOSTLY_INDEPENDENT * facts["points"]:
        worth = f"worth {facts['effective_events']:,.0f} independent events"
        lines.append(("evidence", f"{worth}, as all the rows and weight at one place count as one"))
    if facts.get("by_area"):
        noun = "places" if measure_in(facts["read"]["domain"]) == "length" else "areas"
        by_area = facts["by_area"]
        lines.append(("by area", _by_area(by_area.get("kind", noun), by_area["areas"], by_area["lump"])))
    if "mean_range" in facts:
        lines.append(("overall", f"mean {facts['overall']:,.6g}, of values from {_span(facts['value_range'])}"))
        lines.append(("local mean", f"from {_span(facts['mean_range'])}"))
    if facts.get("known_share", 1) < ALL_KNOWN:
        lines.append(("unknown", f"{1 - facts['known_share']:.1%} of the domain"))
    if "tested_share" in facts:
        lines.append(("raised risk", _raised_risk(facts)))
    if "clusters" in facts:
        lines += _cluster_lines(facts["clusters"])
    return lines


def _overall_risk(facts: Facts) -> str:
    cases, controls = facts["case_weight"], facts["control_weight"]
    names = facts["labels"]["controls"]
    others = ", ".join(names[:LISTED]) + (f" and {len(names) - LISTED} more" if len(names) > LISTED else "")
    of_cases = f"{count_in_words(cases)} cases ({facts['labels']['cases']})"
    totals = f"{of_cases} against {count_in_words(controls)} controls ({others})"
    return f"{totals}; a risk of 1 means this ratio, {cases / controls:.3g}"


def _by_area(kind: str, areas: int, lump: float) -> str:
    counts = f"the rows are taken as the counts of {areas:,} {kind}"
    if lump < NOTABLE_LUMP:
        return counts
    return f"{counts}; neighbours vary {lump:,.1f} times as much as by chance, and clusters allow for that"


def _raised_risk(facts: Facts) -> str:
    if not facts["tested_share"]:
        return "no place has enough points to test by itself"
    measure = measure_in(facts["read"]["domain"])
    raised = f"p < {SIGNIFICANT} on {facts['raised_share_of_tested']:.1%} of the tested {measure}"
    if facts["tested_share"] < ALL_KNOWN:
        raised += ", which is the ground with enough points"
    return f"{raised}; chance gives about {SIGNIFICANT:.0%}"


def _cluster_lines(clusters: list[Facts]) -> list[Line]:
    if not clusters:
        return [("clusters", "none beyond chance")]
    lines = []
    for side in SIDES:
        of_side = [cluster for cluster in clusters if cluster["side"] == side]
        lines += [(f"{side} cluster", _described(cluster)) for cluster in of_side[:LISTED]]
        if len(of_side) > LISTED:
            lines.append((f"{side} cluster", f"and {len(of_side) - LISTED} more, which --json and the GIS files hold"))
    return lines


def _described(cluster: Facts) -> str:
    counts = f"{count_in_words(cluster['observed'])} observed, {cluster['expected']:,.1f} expected"
    counts += f", ratio {cluster['ratio']:.3g}"
    if cluster["relative_risk"] is not None:
        counts += f", {cluster['relative_risk']:.3g} times the risk elsewhere"
    size, unit = size_in(cluster)
    area = f"{count_in_words(size)} {unit}"
    doubt = "; not shown by the districts' own rates" if cluster["within_districts"] else ""
    return f"{counts}; p = {cluster['p_value']:g}; {area} around {place_in_words(cluster)}{doubt}"


def _span(ends: list[float]) -> str:
    return " to ".join(f"{end:,.6g}" for end in ends)


def count_in_words(count: float) -> str:
    """Write a count in full, or a small one that is not whole to four digits."""
    return f"{count:,.0f}" if count >= 1000 else f"{count:.4g}"
