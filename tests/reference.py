"""The model written again from its equations, slowly and plainly, sharing no code with ours."""

import functools
import itertools
import math

import clarabel
import numpy as np
from scipy import optimize, sparse


def production_usd(fleet, q, k):
    """f(Q, K) [13] for one period."""
    a, b, c = fleet.production_usd_per_mwh
    burning = max(min(q, k), fleet.min_load * k)
    fuel = a * k + b * burning + c * burning**2 / k if k > 1e-12 else 0.0
    short, peak = max(fleet.min_load * k - q, 0), max(q - k, 0)
    return 250 * (fuel + fleet.min_gen_usd_per_mwh * short + fleet.peaking_usd_per_mwh * peak)


@functools.cache
def market_usd(s, k, demand, renewable):
    """A period of format 3, as a quadratic program. The demand includes the storage's."""
    fleet, carbon = s.fleet, s.carbon_usd_per_t
    scale = 1 + carbon * fleet.co2_t_per_mwh / sum(fleet.production_usd_per_mwh)
    a, b, c = (scale * price for price in fleet.production_usd_per_mwh)
    curtailed = (0, renewable)
    if s.curtailment == "priority":
        surplus = max(renewable - demand - sum(sale.capacity_gw for sale in s.export), 0)
        curtailed = (surplus, surplus)
    # Each variable's price, its sign in the power balance, and its limits.
    variables = [
        (b, 1, fleet.min_load * k, k),  # what the fleet burns fuel for
        (fleet.min_gen_usd_per_mwh, -1, 0, fleet.min_load * k),  # and does not deliver
        (fleet.peaking_usd_per_mwh + carbon * fleet.peaking_co2_t_per_mwh, 1, 0, 1000),
        (s.curtailment_usd_per_mwh, -1, *curtailed),
        *((p.usd_per_mwh + carbon * p.co2_t_per_mwh, 1, 0, p.capacity_gw) for p in s.supply),
        *((-sale.usd_per_mwh, -1, 0, sale.capacity_gw) for sale in s.export),
    ]
    prices, signs, low, high = np.array(variables, float).T
    identity = np.eye(len(prices))
    curvature = np.diag(identity[0] * (2 * c / k if k > 1e-12 else 0))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(curvature),
        prices,
        sparse.csc_matrix(np.vstack([signs, identity, -identity])),
        np.concatenate([[demand - renewable], high, -low]),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * len(prices))],
        settings,
    ).solve()
    return 250 * (a * k + found.obj_val)


def roundings(x):
    low = math.floor(x + 1e-12)
    return [(low, 1 - (x - low)), (low + 1, x - low)] if x - low > 1e-12 else [(low, 1.0)]


class Reference:
    """Every state, feasible action, cost and transition of a tiny scenario."""

    def __init__(self, scenario):
        self.scenario, n = scenario, scenario.fleet.levels - 1
        fleets = [(m, u, d) for m in range(n + 1) for u in range(m + 1) for d in range(n - m + 1)]
        self.weather_states = list(
            itertools.product(*(range(len(c.values)) for c in scenario.chains))
        )
        levels = range(scenario.storage.levels if scenario.storage else 1)
        self.states = list(
            itertools.product(range(scenario.periods), fleets, levels, self.weather_states)
        )
        number = {state: i for i, state in enumerate(self.states)}
        self._power = functools.cache(self._power)
        self.owner, self.actions, costs, entries = [], [], [], []
        for i, state in enumerate(self.states):
            for action, cost, successors in self._options(*state):
                entries += [(chance, len(costs), number[to]) for to, chance in successors]
                self.owner.append(i)
                self.actions.append(action)
                costs.append(cost)
        chance, row, column = zip(*entries, strict=True)
        self.costs = np.array(costs)
        self.transition = sparse.csr_array((chance, (row, column)), (len(costs), len(self.states)))

    def _power(self, t, chain_levels):
        """The demand, and the wind and solar together."""
        s, k = self.scenario, self.scenario.wind.scale
        noise = [chain.values[i] for chain, i in zip(s.chains, chain_levels, strict=True)]
        load, wind, split = s.load.periods_gw, s.wind.periods_gw, len(s.load.noise)
        baseload, solar = s.baseload_gw - (k - 1) * wind.mean(), 0.0
        if s.solar:
            factor = mean_factor = 1.0
            if clouds := s.solar.cloudiness:
                factor = noise.pop()
                mean_factor = np.linalg.matrix_power(clouds.matrix, 4096)[0] @ clouds.levels
            solar = s.solar.scale * s.solar.periods_gw[t] * factor
            baseload -= (s.solar.scale - 1) * s.solar.periods_gw.mean() * mean_factor
        demand = load[t] + sum(noise[:split]) - baseload
        return max(demand, 0), max(k * wind[t] + k**0.75 * sum(noise[split:]), 0) + solar

    def _options(self, t, plant, level, chain_levels):
        s, (m, u, d) = self.scenario, plant
        fleet, storage, n = s.fleet, s.storage, s.fleet.levels - 1
        block, (demand, wind) = fleet.capacity_gw / n, self._power(t, chain_levels)
        step = storage.energy_gwh / (storage.levels - 1) if storage else 1
        reach = round(storage.rate_gw / 4 / step) if storage else 0
        rows = [chain.transition[i] for chain, i in zip(s.chains, chain_levels, strict=True)]
        weather = [
            (to, math.prod(row[j] / sum(row) for row, j in zip(rows, to, strict=True)))
            for to in self.weather_states
        ]
        for order, move in itertools.product(range(u - m, n - m - d + 1), range(-reach, reach + 1)):
            draw = 4 * move * step
            if move:
                draw *= 1 / storage.charge_efficiency if move > 0 else storage.discharge_efficiency
            overfills = move > 0 and storage.stops_when_full and level + move >= storage.levels
            if -move > level or demand + draw < 0 or overfills:
                continue
            yu, yd = u + max(order, 0), d + max(-order, 0)
            k = block * (m - u + d + fleet.startup_rate * yu - fleet.shutdown_rate * yd)
            q = max(demand + draw - wind, 0)
            if s.curtailment == "economic":
                q = min(max(q, fleet.min_load * k), demand + draw)
            cost = production_usd(fleet, q, k)
            if s.format == 3:
                cost = market_usd(s, k, demand + draw, wind)
            start_usd = fleet.cycling_usd_per_mw + s.carbon_usd_per_t * fleet.start_co2_t_per_mw
            cost += 1000 * block * start_usd * max(order, 0)
            stored = min(level + move, storage.levels - 1) if storage else 0
            successors = [
                (((t + 1) % s.periods, (m + order, up, down), stored, to), p * q * r)
                for up, p in roundings((1 - fleet.startup_rate) * yu)
                for down, q in roundings((1 - fleet.shutdown_rate) * yd)
                for to, r in weather
            ]
            yield (order + n, move + reach), cost, successors

    def optimum_usd_per_day(self):
        """By the linear program over long-run state-action frequencies."""
        count = len(self.costs)
        leaving = sparse.csr_array((np.ones(count), (self.owner, np.arange(count))))
        rows = sparse.vstack([leaving - self.transition.T, np.ones((1, count))])
        totals = np.append(np.zeros(len(self.states)), count)
        result = optimize.linprog(
            self.costs / 1e4, A_eq=rows, b_eq=totals, options={"presolve": False}
        )
        assert result.success
        return 96 * 1e4 * result.fun / count

    def back_up(self, values, discount=1.0):
        """Q-values for every state-action pair, and each state's least."""
        q = self.costs + discount * (self.transition @ values)
        return q, np.minimum.reduceat(q, np.flatnonzero(np.diff(self.owner, prepend=-1)))

    def chosen(self, actions):
        """Each state's state-action pair, by the nearest feasible one to its action."""
        options, owner = np.array(self.actions), np.array(self.owner)
        distance = abs(options - actions[owner]).sum(axis=1)
        by_state = np.lexsort((distance, owner))
        return by_state[np.flatnonzero(np.diff(owner[by_state], prepend=-1))]

    def long_run(self, actions, start):
        """A policy's long-run chance of each state from `start`, and its cost a day, densely.

        `actions` is an (order, move) for each state; the nearest feasible one is taken.
        """
        chosen = self.chosen(actions)
        step = np.eye(len(chosen)) - self.transition[chosen].toarray().T
        # The limit is left as it is by a step, and differs from the start by some vector's step.
        system = np.block([[step, np.zeros_like(step)], [np.eye(len(step)), step]])
        solution = np.linalg.lstsq(system, np.append(np.zeros(len(step)), start), rcond=1e-13)[0]
        chances = solution[: len(step)]
        return chances, 96 * chances @ self.costs[chosen]

    def starts(self):
        """Each state, as the options of `reset`."""
        s = self.scenario
        block = s.fleet.capacity_gw / (s.fleet.levels - 1)
        step = s.storage.step_gwh if s.storage else 0
        names = "committed_gw", "pending_up_gw", "pending_down_gw"
        return (
            {"period": t, "weather": chain_levels, "stored_gwh": level * step}
            | {name: blocks * block for name, blocks in zip(names, plant, strict=True)}
            for t, plant, level, chain_levels in self.states
        )

    def observations(self, env):
        """Each state's observation, by starting an environment there."""
        return np.array([env.reset(options=start)[0] for start in self.starts()])
