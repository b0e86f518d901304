"""Motorway physics: a cell transmission model (Daganzo, 1994) with capacity drop.

Quantities are per lane: densities in veh/km, flows in veh/h, speeds in km/h.
"""

import numpy as np
from numba import njit

from trafficcli.arrays import Array

CELL_KM = 0.5
# Short enough that no vehicle crosses a whole cell in one tick.
TICK_SECONDS = 12
CAPACITY = 2100.0
CRITICAL_DENSITY = 24.0
JAM_DENSITY = 130.0
WAVE_SPEED = CAPACITY / (JAM_DENSITY - CRITICAL_DENSITY)
CAPACITY_DROP = 0.12
# Traffic at the critical density is this much slower than on an empty road.
CROWDING = 0.2


@njit(cache=True)
def propagate(
    inflow: Array, exit_share: Array, capacity: Array, free_speed: Array, ticks: int
) -> tuple[Array, Array]:
    """Move traffic along a road that starts empty; give the mean flow and density [time, cell].

    inflow: [time, cell], demand at the entry (cell 0) and at on-ramps; what does not fit queues.
    exit_share: [cell], the share of a cell's outflow that takes an off-ramp.
    capacity, free_speed: [time, cell]. ticks: updates per row of time.
    """
    rows, cells = inflow.shape
    hours = TICK_SECONDS / 3600
    mean_flow, mean_density = np.zeros((rows, cells)), np.zeros((rows, cells))
    density, queue = np.zeros(cells), np.zeros(cells)
    for row in range(rows):
        for _ in range(ticks):
            room_ahead = np.inf
            # Against the traffic, so that each cell sees its neighbour's room before it fills.
            for cell in range(cells - 1, -1, -1):
                here = density[cell]
                limit = capacity[row, cell]
                if cell > 0 and density[cell - 1] > 1.5 * CRITICAL_DENSITY:
                    limit *= 1 - CAPACITY_DROP
                speed = free_speed[row, cell] * (1 - CROWDING * min(here / CRITICAL_DENSITY, 1.0))
                outflow = min(here * speed, limit, room_ahead / (1 - exit_share[cell]))
                room = min(limit, WAVE_SPEED * (JAM_DENSITY - here))
                waiting = inflow[row, cell] + queue[cell] / hours
                joining = min(waiting, room if cell == 0 else 0.4 * room)

                queue[cell] = (waiting - joining) * hours
                density[cell] += (joining - outflow) * hours / CELL_KM
                if cell + 1 < cells:
                    density[cell + 1] += outflow * (1 - exit_share[cell]) * hours / CELL_KM
                room_ahead = room - joining
                mean_flow[row, cell] += outflow / ticks
                mean_density[row, cell] += here / ticks
    return mean_flow, mean_density
