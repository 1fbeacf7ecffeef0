"""The heat content in checkpoints and in results. All functions are collective.

The first release kept only the heat of boiling, at quadrature points. That is moved to the nodes, and keeps its sum.
"""

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.lumping import lumping_nodes
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.mesh.earlier_run import EarlierRun
from fem_bioheat.physics.heat_content import ContentState, HeatContent


def _is_lumped(serializer: Serializer) -> bool:
    return serializer.optional("is_lumped", not serializer.is_loading)


def _at_points(content: HeatContent, serializer: Serializer, name: str, values: Floats) -> Floats:
    nodes, spans = content.points.nodes, enumerate(content.spans.values())
    return np.concat([serializer.nodal(f"{name}{place}", values[span], nodes[span]) for place, span in spans])


def serialized(content: HeatContent, serializer: Serializer, temperature: Floats, state: ContentState) -> ContentState:
    """A state, as saved to a checkpoint or loaded from it."""
    if _is_lumped(serializer):
        return ContentState(*(_at_points(content, serializer, name, values) for name, values in vars(state).items()))
    excess, domain = content.on_the_curves(temperature), content.domain
    if content.drying:
        joules = np.zeros(len(domain.cells))
        for name, reduced in ("held0", True), ("held1", False):
            volumes = domain.quadrature_rule(np.arange(len(domain.cells)), reduced)[1]
            joules += (serializer.cellwise(name, volumes) * volumes).sum(axis=1)
        for name in content.drying.tissues:
            span = content.spans[name]
            excess[span] = _from_cells(domain, name, joules)[content.points.nodes[span]]
    return ContentState(excess, np.zeros_like(excess))


def serialized_start(
    content: HeatContent, serializer: Serializer, temperature: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """The temperature and the excess at the last switch, which only set the scale of the steps' error."""
    if _is_lumped(serializer):
        return serializer.nodal("start", temperature), _at_points(content, serializer, "excess", excess)
    return serializer.nodal("start", temperature) if content.drying else temperature, excess


def _from_cells(domain: Domain, region: str, joules: Floats) -> Floats:
    """At each node, the heat per volume in a region's cells around it."""
    inside = domain.in_regions([region])
    nodes = lumping_nodes(domain)[inside]
    heat, volume = (
        domain.with_ghosts(domain.sum_at_nodes(nodes.ravel(), values[inside].repeat(nodes.shape[1])))
        for values in (joules, domain.volumes)
    )
    return heat / np.maximum(volume, 1e-300)


def at_nodes(content: HeatContent, tissue: str) -> Floats:
    """A tissue's excess at each owned node, for a results folder. A vertex that has none takes that of its edges."""
    domain, span = content.domain, content.spans[tissue]
    stencils, excess = content.points.stencils[span], content.excess[span]
    is_own = stencils[:, 0] < domain.owned
    return domain.mean_at_nodes(stencils[is_own].ravel(), excess[is_own].repeat(stencils.shape[1]))


def carried_over(content: HeatContent, case: Case, earlier: EarlierRun) -> Floats:
    """The excess with which an earlier run ended. It is NaN where only the temperature can tell.

    Within a narrow range of latent heat that tells little, so without the excess the share that had dried serves.
    """
    excess = np.full(len(content.excess), np.nan)
    for name, span in content.spans.items():
        curve, points = content.curves[name], content.domain.points[content.points.nodes[span]]
        if not len(points):
            continue
        if (kept := earlier.excess(name, curve.digest, points)) is not None:
            excess[span] = kept
        elif (boiling := case.tissues[name].boiling) and (dried := earlier.dried(points)) is not None:
            drying = curve.excess(boiling.temperature - boiling.range * (1 - dried))
            excess[span] = np.where((dried > 0) & (dried < 1), drying, np.nan)
    return excess
