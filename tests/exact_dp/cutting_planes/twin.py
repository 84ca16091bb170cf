"""Slow twins of the solver's steps, by SciPy's linear programs."""

import itertools

import numpy as np
from scipy.optimize import linprog

from exact_dp.cutting_planes.cuts import unpacked
from gridbalance_env.model.linear_program import CAPACITY, LinearCost
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.system import system_of
from gridbalance_env.model.weather import weather_of


def by_node(cuts):
    """Each node's cuts, as rows of four slopes and an intercept."""
    counts, rows = unpacked(cuts)
    return np.split(rows, np.cumsum(counts)[:-1])


def backup_usd(scenario, period, node, plant, future_usd):
    """The least cost plus expected future cuts, over what the environment really allows.

    That set is a union of convex parts: the order's sign, and the draw between two kinks.
    """
    grid = grid_of(scenario)
    weather = weather_of(scenario)
    demand, net = weather.demand_gw[period, node], weather.net_gw[period, node]
    room = grid.top_level - plant[3] if grid.stops_when_full else np.inf
    low = -min(grid.release_gw * min(grid.max_move, plant[3]), demand)
    high = grid.charge_gw * min(grid.max_move, room)
    surplus_ends = -net - sum(sale.capacity_gw for sale in scenario.export)
    cuts = sorted([low, 0.0, np.clip(surplus_ends, low, high), high])
    parts = itertools.product((1, -1), set(itertools.pairwise(cuts)))
    arguments = scenario, period, node, plant, future_usd, surplus_ends
    return min(_part_usd(*arguments, sign, draws) for sign, draws in parts)


def _part_usd(scenario, period, node, plant, future_usd, surplus_ends, sign, draws):
    grid = grid_of(scenario)
    weather = weather_of(scenario)
    pieces = LinearCost(grid, tangents=200)
    names = ["one", "order", "draw", "kept", *pieces.variables, *range(len(future_usd))]
    v = dict(zip(names, np.eye(len(names)), strict=True))
    one = v["one"]
    committed, up, down, level = plant
    started, stopped = (sign > 0) * v["order"], (sign < 0) * v["order"]
    next_committed = committed * one + started - stopped
    next_up = (1 - grid.startup_rate) * (up * one + started)
    next_down = (1 - grid.shutdown_rate) * (down * one + stopped)
    v[CAPACITY] = grid.block_gw * (next_committed - next_up + next_down)
    move = v["draw"] / (grid.charge_gw if sum(draws) > 0 else grid.release_gw)

    supply = sum(own.supply_gw * v[name] for name, own in pieces.variables.items())
    equal = [supply - weather.net_gw[period, node] * one - v["draw"]]
    at_most = [sum(f * v[name] for name, f in row.items()) for row in pieces.limits.values()]
    (equal if grid.stops_when_full else at_most).append(v["kept"] - level * one - move)
    if scenario.curtailment == "priority":
        in_surplus = sum(draws) / 2 < surplus_ends
        equal.append(v["curtailed"] - in_surplus * (surplus_ends * one - v["draw"]))
    after = np.array([next_committed, next_up, next_down, v["kept"], one])
    for successor, cuts in enumerate(future_usd):
        at_most += list(cuts @ after - v[successor])

    cost = grid.start_usd * started + sum(o.price * v[n] for n, o in pieces.variables.items())
    cost += sum(p * v[successor] for successor, p in enumerate(weather.transition()[node]))
    bounds = dict.fromkeys(names, (None, None)) | dict.fromkeys(pieces.variables, (0, None))
    bounds |= {name: (0, most) for name, most in pieces.bounds(0, 0, 0).items()}
    bounds |= {
        "one": (1, 1),
        "order": (0, grid.blocks - committed - down if sign > 0 else committed - up),
        "draw": draws,
        "kept": (0, grid.top_level),
        "curtailed": (0, weather.renewable_gw[period, node]),
    }
    zeros = np.zeros(len(at_most)), np.zeros(len(equal))
    result = linprog(cost, at_most, zeros[0], equal, zeros[1], list(bounds.values()))
    assert result.success, result.message
    return result.fun


def least_rise(grid, old, new):
    """The least of one node's new cuts less its old ones, over all states of the plant."""
    rows = [*np.column_stack([new[:, :4], -np.ones(len(new))]), [-1, 1, 0, 0, 0], [1, 0, 1, 0, 0]]
    limits = [*-new[:, 4], 0, grid.blocks]
    bounds = [(0, None)] * 3 + [(0, grid.top_level), (None, None)]
    return min(linprog([*-p[:4], 1], rows, limits, bounds=bounds).fun - p[4] for p in old)


def network_backup_usd(network, period, node, plants, future_usd):
    """One period's program of a network, written from its file's own numbers."""
    system = system_of(network)
    zone_names = [
        "start",
        "stop",
        "charge",
        "release",
        "kept",
        "fleet",
        "peak",
        "wind",
        "short",
        "dump",
        "fuel",
    ]
    zones = range(len(network.zones))
    names = [
        "one",
        *itertools.product(zone_names, zones),
        *network.line_names,
        *(("angle", zone.name) for zone in network.zones),
        *((z, step) for z in zones for step in network.zones[z].supply),
        *range(len(future_usd)),
    ]
    v = dict(zip(names, np.eye(len(names)), strict=True))
    one = v["one"]
    bounds = dict.fromkeys(names, (0, None)) | dict.fromkeys(range(len(future_usd)), (None, None))
    bounds["one"] = 1, 1
    cost = sum(p * v[n] for n, p in enumerate(system.weathers[0].transition()[node]))
    at_most, equal, after = [], [], []
    for line, name in zip(network.lines, network.line_names, strict=True):
        bounds["angle", line.origin] = bounds["angle", line.to] = None, None
        if line.reactance:
            equal.append(v[name] - (v["angle", line.origin] - v["angle", line.to]) / line.reactance)
    for z, zone in enumerate(network.zones):
        start, stop, charge, release, kept, made, peak, wind, short, dump, fuel = (
            v[name, z] for name in zone_names
        )
        fleet, store = network.fleet_of(zone), zone.storage
        committed, up, down, level = plants[4 * z : 4 * z + 4]
        demand, renewable = system.power_gw[period, node, z]
        next_up = (1 - fleet.startup_rate) * (up * one + start)
        next_down = (1 - fleet.shutdown_rate) * (down * one + stop)
        after += [committed * one + start - stop, next_up, next_down, kept]
        running = fleet.capacity_gw * (after[-4] - next_up + next_down)
        supply = made + peak + wind - dump
        for step in zone.supply:
            supply = supply + v[z, step]
            usd_per_mwh = step.usd_per_mwh + network.carbon_usd_per_t * step.co2_t_per_mwh
            cost = cost + 250 * usd_per_mwh * v[z, step]
            bounds[z, step] = 0, step.capacity_gw
        for line, name in zip(network.lines, network.line_names, strict=True):
            supply = supply + ((line.to == zone.name) - (line.origin == zone.name)) * v[name]
            bounds[name] = -line.capacity_gw, line.capacity_gw
        if store:
            supply = (
                supply + store.discharge_efficiency * release - charge / store.charge_efficiency
            )
            at_most.append(kept - level * one - (charge - release) / 4 / store.energy_gwh)
        equal.append(supply - demand * one)
        at_most += [made - running, fleet.min_load * running - made + dump - short]
        a, b, c = fleet.production_usd_per_mwh
        at_most.append((a + b * fleet.min_load + c * fleet.min_load**2) * running - fuel)
        for load in np.linspace(fleet.min_load, 1, 200):
            at_most.append((a - c * load**2) * running + (b + 2 * c * load) * made - fuel)
        cost = cost + 1000 * fleet.cycling_usd_per_mw * fleet.capacity_gw * start
        cost = cost + 250 * (
            fuel + fleet.peaking_usd_per_mwh * peak + fleet.min_gen_usd_per_mwh * short
        )
        rate = store.rate_gw if store else 0
        most = bool(zone.fleet) - committed - down, committed - up, rate, rate, float(bool(store))
        bounds |= {(name, z): (0, limit) for name, limit in zip(zone_names, most, strict=False)}
        bounds["wind", z] = 0, renewable
    for successor, cuts in enumerate(future_usd):
        at_most += list(cuts @ np.array([*after, one]) - v[successor])
    zeros = np.zeros(len(at_most)), np.zeros(len(equal))
    result = linprog(cost, at_most, zeros[0], equal, zeros[1], list(bounds.values()))
    assert result.success, result.message
    return result.fun
