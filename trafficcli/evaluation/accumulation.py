"""The number of vehicles on a road, from its speeds and flows (Li, eq. 3.21)."""

from dataclasses import replace

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel
from trafficcli.data.units import conversion
from trafficcli.errors import UserError

ACCUMULATION = "accumulation"
# A gap of more than this many usual ones is road that no sensor watches.
WIDEST_GAP = 5

PerSensor = float | list[float] | None


def accumulated(panel: Panel, link_km: PerSensor = None, lanes: PerSensor = None) -> Panel:
    """A panel of one sensor, `road`, that reads Σ length × lanes × flow / speed.

    The sum is missing whenever a term is. Flows per lane without `lanes` give vehicles per lane.
    """
    for variable in ("speed", "flow"):
        if variable not in panel.variables:
            raise UserError(
                f"Accumulation needs speed and flow, and the data has no {variable}. "
                "Choose another task.target."
            )
        if not panel.units.get(variable):
            raise UserError(
                f"Accumulation needs the unit of {variable}. Set dataset.units.{variable}."
            )
    per_lane = panel.units["flow"].endswith("/lane")
    if lanes is not None and not per_lane:
        raise UserError("The flows already count all lanes. Leave out predictability.lanes.")
    to_hourly = conversion("flow", panel.units["flow"], "veh/h/lane" if per_lane else "veh/h")
    to_kmh = conversion("speed", panel.units["speed"], "km/h")
    km = link_lengths(panel) if link_km is None else _for_each(panel, link_km, "link_km")
    lane_km = km * _for_each(panel, 1 if lanes is None else lanes, "lanes")

    def vehicles(flow: Array, speed: Array) -> Array:
        density = to_hourly * flow / (to_kmh * np.where(speed > 0, speed, np.nan))
        return (density * lane_km).sum(axis=1)[:, None, None]

    values = vehicles(panel.readings("flow"), panel.readings("speed"))
    if np.isnan(values).all():
        raise UserError(
            "Accumulation needs times at which every sensor has a speed and a flow, and there are "
            "none. Leave out the faulty ones with dataset.sensors."
        )
    truth = None if panel.truth is None else vehicles(panel.labels("flow"), panel.labels("speed"))
    return replace(
        panel,
        sensors=("road",),
        variables=(ACCUMULATION,),
        values=values,
        truth=truth,
        units={ACCUMULATION: "veh/lane" if per_lane and lanes is None else "veh"},
        graph=Graph.chain(1),
        positions=None,
    )


def link_lengths(panel: Panel) -> Array:
    """The km that each sensor stands for, the mean of its gaps to the next and the last: [sensor].

    At an end of the road, the one gap counts for both.
    """
    graph, lengths = panel.graph or Graph.from_edges([]), panel.edge_lengths()
    gaps = np.full((2, len(panel.sensors)), np.nan)
    np.fmin.at(gaps[0], graph.source, lengths)
    np.fmin.at(gaps[1], graph.target, lengths)
    known = np.ma.masked_invalid(gaps)
    watched = np.ma.masked_where(known > WIDEST_GAP * np.ma.median(known), known)
    km = watched.mean(axis=0).filled(np.nan)
    if np.isnan(km).any():
        raise UserError(
            f"The length of road at sensor {panel.sensors[np.isnan(km).argmax()]} is unknown. "
            "If it is no link of the road, leave it out with dataset.sensors. Otherwise set "
            "predictability.link_km, or give distances with dataset.graph."
        )
    return km


def _for_each(panel: Panel, given: float | list[float], key: str) -> Array:
    if isinstance(given, list) and len(given) != len(panel.sensors):
        raise UserError(
            f"predictability.{key} lists {len(given)} for {len(panel.sensors)} sensors. "
            "Give one number, or one for each sensor."
        )
    return np.broadcast_to(given, len(panel.sensors))
