"""The saved file holds all of an estimate, under names of its own."""

import json
import pickle
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from oracles import SQUARE, scatter

import femkde
from femkde.model.flows import FLOWS
from femkde.results.density import estimate_of
from femkde.saved import archive


@pytest.fixture(scope="module")
def blend():
    return femkde.estimate(scatter(SQUARE, 300, 0, (0.8, 0.3), 0.3), SQUARE, mesh_size=0.06)


def disturbed(thing):
    """Return a copy in which no number, switch or text has its default, so that a field that is not saved shows."""
    if is_dataclass(thing):
        return replace(thing, **{field.name: disturbed(getattr(thing, field.name)) for field in fields(thing)})
    if isinstance(thing, dict):
        return {name: disturbed(value) for name, value in thing.items()}
    if isinstance(thing, tuple):
        return tuple(map(disturbed, thing))
    if isinstance(thing, bool):
        return not thing
    if isinstance(thing, float):
        return thing + 0.125
    return f"{thing}!" if isinstance(thing, str) else thing


def plain(thing):
    """Return nested dataclasses and arrays as values that can be compared."""
    if is_dataclass(thing):
        return {field.name: plain(getattr(thing, field.name)) for field in fields(thing)}
    if isinstance(thing, dict):
        return {name: plain(value) for name, value in thing.items()}
    return list(map(plain, thing)) if isinstance(thing, tuple | list) else np.asarray(thing).tolist()


def test_every_field_of_the_fit_and_the_record_comes_back(blend, tmp_path):
    estimate = estimate_of(blend)
    load = replace(estimate.fit.load, heaped=estimate.fit.load.values / 2)
    fit = replace(disturbed(replace(estimate.fit, mesh=None)), mesh=estimate.fit.mesh, load=load)
    record = disturbed(replace(estimate.record, effective_fixes=3.0))
    archive.save(tmp_path / "a.npz", replace(estimate, fit=fit, record=record))
    again = archive.load(tmp_path / "a.npz")
    assert plain(again.fit) == plain(fit)
    assert plain(again.record) == plain(record)


def test_a_blend_lists_the_five_flows_of_format_2_in_their_order(blend, tmp_path):
    blend.write(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        flows = json.loads(str(file["meta"]))["facts"]["flows"]
    weights = blend.summary()["blend"]
    expected = [weights.get(name, 0) for name in ("adaptive", "steered", "trend", "sharp", "narrow")]
    assert [flow["share"] for flow in flows[:5]] == expected


def test_a_flow_from_a_later_release_is_refused_by_name(blend, tmp_path, monkeypatch):
    blend.write(tmp_path / "a.npz")
    monkeypatch.delitem(FLOWS, "adaptive")
    with pytest.raises(femkde.InputError, match="flow named 'adaptive'.*Upgrade femkde"):
        femkde.read(tmp_path / "a.npz")


def test_a_domain_and_its_density_stay_together_in_a_pickle(blend):
    domain, density = pickle.loads(pickle.dumps((blend.domain, blend)))
    assert density.domain is domain
