"""An independent solver for a river: levels at nodes, discharges between them."""

import numpy as np

DEPTHS = np.linspace(0, 7, 351)


def tabulate(offsets, heights, roughness):
    """The area and the conveyance at `DEPTHS`, by strips. The banks are the points 2 and 5."""
    y = np.linspace(offsets[0], offsets[-1], 2001)
    bed, middles = np.interp(y, offsets, heights) - min(heights), (y[1:] + y[:-1]) / 2
    wet = (DEPTHS[:, None] - (bed[1:] + bed[:-1]) / 2).clip(0)
    parts = np.digitize(middles, [offsets[2], offsets[5]])[:, None] == np.arange(3)
    areas, rims = wet @ parts * y[1], (wet > 0) * np.hypot(y[1], np.diff(bed)) @ parts
    return areas.sum(axis=1), areas ** (5 / 3) / rims.clip(1e-9) ** (2 / 3) @ (
        1 / np.array(roughness)
    )


def route(sections, roughness, inflow, slope, period, cells=80, dt=5.0):
    """The nodes, the times, and the levels (times, nodes), after as long a time to settle."""
    stations = list(sections)
    x, dx = np.linspace(stations[0], stations[-1], cells + 1, retstep=True)
    hats = np.array([np.interp(x, stations, row) for row in np.eye(len(stations))]).T
    tables = np.array([tabulate(*section, roughness) for section in sections.values()])
    apart = 1e6 * np.arange(cells + 1)  # so that one interpolation serves all nodes
    areas, conveyances = (hats @ tables[:, k] for k in (0, 1))
    keys, depths = (areas + apart[:, None]).ravel(), np.tile(DEPTHS, cells + 1)
    bed, lengths = (
        hats @ [min(z) for _, z in sections.values()],
        np.convolve([dx] * cells, [0.5] * 2),
    )
    times, levels = np.arange(-period, period + dt, dt), []
    area, flow = areas[:, 70].copy(), np.full(cells, inflow(0.0))
    for t in times:
        level = bed + np.interp(area + apart, keys, depths)
        conveyance = np.interp(area + apart, keys, conveyances.ravel())
        ends = inflow(np.clip(t, 0, period)), conveyance[-1] * np.sqrt(slope)
        middle, passing = (
            (area[1:] + area[:-1]) / 2,
            np.r_[ends[0], (flow[1:] + flow[:-1]) / 2, ends[1]],
        )
        push = np.diff(passing**2 / area) + 9.81 * middle * np.diff(level)
        drag = 9.81 * middle * np.abs(flow) / (conveyance[1:] * conveyance[:-1])
        flow = (flow - dt * push / dx) / (1 + dt * drag)
        area -= dt * np.diff(np.r_[ends[0], flow, ends[1]]) / lengths
        levels.append(level)
    return x, times[times >= 0], np.array(levels)[times >= 0]
