"""Q(lambda) for problems whose exogenous noise swamps their decisions, through Gymnasium's API.

Copies are reset in groups with one seed, which gives a group common random numbers. The group's
median is subtracted from every error. That cancels the noise, and leaves the effect of each copy's
own actions. Values are learnt only up to a term in the noise and the time,
which no decision needs.

Actions have two parts, and Q = value + a head for the first part + a head for the second. The first
part's values have a natural order. Its head adds up outputs from the middle value outward, so a
sample of one value teaches its neighbours. The second part's effects are far smaller, so its head
has a target of its own, with a shorter trace.

Where observations end in a context that says which task is being played, each hidden unit can be
gated: multiplied by a linear function of that context, as in FiLM (Perez and others, 2018).
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

from agents.training.plain.settings import QSettings
from agents.training.soap import Soap

_WARM_UP_ROLLOUTS = 6  # of random actions, from which observations are standardised
_LARGEST_GRADIENT = 2.0  # times the recent norm; a rare disaster must not undo all else
_MOST_EXPLORATION = 0.4
_ACTIVATIONS: dict[str, Any] = {"relu": torch.relu_, "hardswish": torch.nn.functional.hardswish}


class QLearner:
    """Learns in a vector environment whose actions are `MultiDiscrete`, with two parts.

    Its episodes must not end before `episode_steps`. The learner restarts them itself.

    Attributes:
        steps: how many steps it has made, over all copies.
    """

    def __init__(self, envs: Any, settings: QSettings, seed: int, context_size: int = 0) -> None:
        self._envs = envs
        self._settings = settings
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._firsts, self._seconds = self._envs.single_action_space.nvec.tolist()
        (inputs,) = self._envs.single_observation_space.shape
        sizes = [inputs, *settings.layers, 1 + self._firsts + self._seconds]

        # Each layer is one (inputs + 1, outputs) matrix, whose last row is its bias.
        self._layers = []
        for before, after in pairwise(sizes):
            weights = self._rng.uniform(-1, 1, (before + 1, after)) / before**0.5
            self._layers.append(torch.tensor(weights, dtype=torch.float32, requires_grad=True))
        self._layers[-1].data *= 0.01
        self._sums = torch.eye(sizes[-1])  # from the last layer to the value and the heads
        if settings.ordinal:
            own = torch.arange(self._firsts) - self._firsts // 2
            is_on_the_way = (own[:, None] * own > 0) & (abs(own[:, None]) <= abs(own))
            self._sums[1 : 1 + self._firsts, 1 : 1 + self._firsts] = is_on_the_way
        self._activation = _ACTIVATIONS[settings.activation]
        self._context = slice(inputs - context_size, None)
        widths = settings.layers if settings.gated else ()
        self._gates = [torch.zeros(context_size, width, requires_grad=True) for width in widths]
        counts = torch.tensor([1 + self._firsts, self._seconds])
        self._output_rates = torch.tensor(settings.output_rates).repeat_interleave(counts)
        kind: Any = Soap if settings.optimiser == "soap" else torch.optim.Adam
        self._optimiser = kind([*self._layers, *self._gates], lr=settings.learning_rate)
        # The log of an error's usual size is linear in the last hidden layer and the first part.
        self._noise = torch.zeros(sizes[-2] + self._firsts + 1, requires_grad=True)
        self._noise_optimiser = torch.optim.Adam([self._noise], lr=0.003)

        self._mean = torch.zeros(inputs)
        self._deviation = torch.ones(inputs)
        self._gradient_norm = 1.0
        self._rollouts = 0
        self.steps = 0
        self.warm_up_steps = _WARM_UP_ROLLOUTS * settings.rollout_steps * settings.envs
        self._repeating = np.zeros(settings.envs, bool)
        self._repeated = np.zeros(settings.envs, int)
        self._seen: list[np.ndarray] = []
        self._restart_all()

    def train_once(self, share_done: float) -> float:
        """Play one rollout in every copy, and learn from it. Returns its mean reward."""
        if self.steps < self.warm_up_steps:
            return self._warm_up()
        settings = self._settings
        inputs, actions, rewards, taken, shortfalls, best = self._play(share_done)

        # Each is (steps, copies). Watkins cuts the trace at any exploring action. Here only a
        # clearly bad first part does, since its large error says nothing of earlier actions.
        errors = self._centred(rewards + settings.discount * best[1:] - taken)
        unit = float(abs(errors).mean()) + 1e-12
        goes_on = shortfalls <= settings.cut * unit if settings.cut else shortfalls >= 0
        traces = settings.discount * np.array([settings.trace, settings.second_trace])
        errors = errors[..., None].repeat(2, axis=-1)
        for step in reversed(range(len(errors) - 1)):
            errors[step] += goes_on[step + 1, :, None] * traces * errors[step + 1]

        self._rollouts += 1
        ramp = min(self._rollouts / 6, 1)
        self._optimiser.param_groups[0]["lr"] = settings.learning_rate * ramp * (1 - share_done)
        self._fit(
            inputs, actions, taken[..., None] + errors, float(abs(errors[..., 0]).mean()) + 1e-12
        )

        turns = settings.episode_steps // settings.rollout_steps
        offsets = np.arange(settings.envs // settings.group) * settings.staggered
        self._restart((offsets + self._rollouts) % turns == 0)
        return float(rewards.mean())

    def _warm_up(self) -> float:
        rewards = []
        for _ in range(self._settings.rollout_steps):
            rewards.append(self._step(self._random_actions()))
            self._seen.append(self._obs)
        if self.steps >= self.warm_up_steps:
            seen = torch.from_numpy(np.concatenate(self._seen))
            self._mean = seen.mean(dim=0)
            self._deviation = torch.where(seen.std(dim=0) > 1e-6, seen.std(dim=0), 1.0)
            self._seen = []
            self._restart_all()
        elif len(self._seen) % self._settings.episode_steps == 0:
            self._restart_all()
        return float(np.mean(rewards))

    @torch.no_grad()
    def _outputs(self, obs: np.ndarray) -> list[np.ndarray]:
        """The standardised inputs, the last hidden layer, the value and the two heads."""
        inputs = (torch.from_numpy(obs) - self._mean) / self._deviation
        hidden = self._hidden(inputs)
        return [part.numpy() for part in (inputs, hidden, *self._heads(hidden))]

    def act(self, obs: np.ndarray) -> np.ndarray:
        """The greedy actions for a batch of observations."""
        return np.stack([head.argmax(axis=1) for head in self._outputs(obs)[3:]], axis=1)

    def _heads(self, hidden: torch.Tensor) -> list[torch.Tensor]:
        """The second's maximum is zero. Otherwise it and the value could drift apart for ever."""
        outputs = _affine(hidden, self._layers[-1] @ self._sums)
        value, firsts, seconds = outputs.split([1, self._firsts, self._seconds], dim=1)
        return [value[:, 0], firsts, seconds - seconds.max(dim=1, keepdim=True).values]

    def trial(self) -> tuple[np.ndarray, np.ndarray]:
        """The observations of one rollout of random play, and the greedy actions there."""
        obs = []
        actions = []
        for _ in range(self._settings.rollout_steps):
            obs.append(self._obs)
            actions.append(self.act(self._obs))
            self._step(self._random_actions())
        return np.concatenate(obs), np.concatenate(actions)

    def _random_actions(self) -> np.ndarray:
        return self._rng.integers([self._firsts, self._seconds], size=(len(self._obs), 2))

    def _play(self, share_done: float) -> list[np.ndarray]:
        """Inputs, actions, rewards, their Q, the first part's shortfall from its best; the best Q.

        The last has a step more.
        """
        copies = np.arange(len(self._obs))
        rows: list[tuple] = []
        best = []
        while True:
            inputs, hidden, value, firsts, seconds = self._outputs(self._obs)
            first = firsts.argmax(axis=1)
            second = seconds.argmax(axis=1)
            highest = firsts[copies, first]
            best.append(value + highest)
            if len(rows) == self._settings.rollout_steps:
                return [*map(np.array, zip(*rows, strict=True)), np.array(best)]
            log_noise = self._log_noise(torch.from_numpy(hidden), torch.from_numpy(first)).detach()
            self._explore(first, second, log_noise.clamp(-12, 5).exp().numpy(), share_done)
            actions = np.stack([first, second], axis=1)
            own = firsts[copies, first]
            taken = value + own + seconds[copies, second]
            rows.append((inputs, actions, self._step(actions), taken, highest - own))

    def _explore(
        self, first: np.ndarray, second: np.ndarray, noise: np.ndarray, share_done: float
    ) -> None:
        """Replace some of the greedy actions' parts, most often where errors are large."""
        settings = self._settings
        rng = self._rng
        anyhow = np.interp(share_done, [0, 1], settings.first_exploration)
        by_noise = (settings.noise_exploration * noise / noise.mean()).clip(max=_MOST_EXPLORATION)
        draws = rng.random(len(first))
        chosen = np.flatnonzero(draws < anyhow + by_noise)
        jumps = rng.geometric(0.55, len(chosen)) * rng.choice([-1, 1], len(chosen))
        near = (first[chosen] + jumps).clip(0, self._firsts - 1)
        is_far = draws[chosen] < anyhow * (1 - settings.near_share)
        first[chosen] = np.where(is_far, rng.integers(self._firsts, size=len(chosen)), near)

        # Single steps in random directions cancel out, and would leave most states unvisited.
        self._repeating &= rng.random(len(second)) < settings.persistence
        chosen = np.flatnonzero(rng.random(len(second)) < settings.second_exploration)
        self._repeating[chosen] = True
        self._repeated[chosen] = rng.integers(self._seconds, size=len(chosen))
        second[self._repeating] = self._repeated[self._repeating]

    def _fit(
        self, inputs: np.ndarray, actions: np.ndarray, targets: np.ndarray, unit: float
    ) -> None:
        """One pass over a rollout, in batches of whole groups. `unit` is a usual error."""
        group = self._settings.group
        inputs = inputs.reshape(-1, group, inputs.shape[-1])
        actions = actions.reshape(-1, group, 2)
        targets = targets.reshape(-1, group, 2).astype(np.float32)
        shares = torch.tensor([1, self._settings.second_weight])
        count = max(len(targets) * group // self._settings.batch_size, 1)
        for batch in np.array_split(self._rng.permutation(len(targets)), count):
            hidden = self._hidden(torch.from_numpy(inputs[batch]).flatten(0, 1))
            first, second = torch.from_numpy(actions[batch]).flatten(0, 1).T
            value, firsts, seconds = self._heads(hidden)
            one = value + firsts.gather(1, first[:, None])[:, 0]
            two = seconds.gather(1, second[:, None])[:, 0]
            # Each target's gradient reaches only its own heads.
            taken = torch.stack([one + two.detach(), one.detach() + two], dim=1)
            errors = taken.view(-1, group, 2) - torch.from_numpy(targets[batch])

            log_noise = self._log_noise(hidden.detach(), first).view(-1, group)
            weights = self._weights(log_noise.detach())[..., None]
            if group > 1:
                noise = (weights * errors).sum(dim=1) / weights.sum(dim=1)
                errors = errors - noise.detach()[:, None]
            ((shares * weights * errors.square()).mean() / unit).backward()
            self._clip_gradients()
            # This is the gradient of a Laplace likelihood, with a limit on any one surprise.
            surprise = errors.detach()[..., 0].abs() / log_noise.detach().exp()
            log_noise.backward((1 - surprise).clamp(min=-30) / surprise.numel())
            self._update()

    @torch.no_grad()
    def _update(self) -> None:
        """A full step in the last layer can shake a head by more than its actions differ."""
        before = self._layers[-1].clone()
        for optimiser in self._optimiser, self._noise_optimiser:
            optimiser.step()
            optimiser.zero_grad()
        self._layers[-1].copy_(before.lerp(self._layers[-1], self._output_rates))

    def _log_noise(self, hidden: torch.Tensor, first: torch.Tensor) -> torch.Tensor:
        by_unit, by_first, level = self._noise.split([hidden.shape[1], self._firsts, 1])
        return hidden @ by_unit + by_first.index_select(0, first) + level

    def _weights(self, log_noise: torch.Tensor) -> torch.Tensor:
        """They rest on the state and the action alone, so a rare large cost still counts fully."""
        if not self._settings.weigh_by_noise:
            return torch.ones_like(log_noise)
        noise = log_noise.clamp(-12, 5).exp()
        weights = 1 / (noise + 0.1 * noise.mean())
        return weights / weights.mean()

    def _clip_gradients(self) -> None:
        limit = _LARGEST_GRADIENT * self._gradient_norm
        norm = float(torch.nn.utils.clip_grad_norm_([*self._layers, *self._gates], limit))
        self._gradient_norm += 0.02 * (min(norm, limit) - self._gradient_norm)

    def _hidden(self, values: torch.Tensor) -> torch.Tensor:
        context = values[:, self._context]
        for n, layer in enumerate(self._layers[:-1]):
            values = self._activation(_affine(values, layer))
            if self._gates:
                values = values.addcmul(values, context @ self._gates[n])
        return values

    def _centred(self, errors: np.ndarray) -> np.ndarray:
        if self._settings.group == 1:
            return errors
        groups = errors.reshape(len(errors), -1, self._settings.group)
        return (groups - np.median(groups, axis=2, keepdims=True)).reshape(errors.shape)

    def _step(self, actions: np.ndarray) -> np.ndarray:
        self._obs, rewards, _, _, _ = self._envs.step(actions)
        self.steps += len(actions)
        return rewards

    def _restart(self, chosen_groups: np.ndarray) -> None:
        """Begin new episodes in some groups, with one seed for each."""
        if not chosen_groups.any():
            return
        group = self._settings.group
        seeds = self._rng.integers(2**61, 2**62, len(chosen_groups)).repeat(group)
        options = {"reset_mask": chosen_groups.repeat(group)}
        self._obs, _ = self._envs.reset(seed=seeds.tolist(), options=options)

    def _restart_all(self) -> None:
        self._restart(np.ones(self._settings.envs // self._settings.group, bool))

    def acting_layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(outputs, inputs) weights and biases, from raw observations to the two heads."""
        layers = [layer.detach().numpy().astype(float) for layer in self._layers]
        layers[0][:-1] /= self._deviation.numpy()[:, None]
        layers[0][-1] -= self._mean.numpy() @ layers[0][:-1]
        layers[-1] = (layers[-1] @ self._sums.numpy())[
            :, 1:
        ]  # the value is the same for every action
        return [(m[:-1].T.astype(np.float32), m[-1].astype(np.float32)) for m in layers]

    def acting_gates(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each hidden layer, weights and biases from the raw context to its units' factors."""
        mean, deviation = self._mean[self._context], self._deviation[self._context]
        slopes = [gate.detach() / deviation[:, None] for gate in self._gates]
        return [(slope.T.numpy(), (1 - mean @ slope).numpy()) for slope in slopes]

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as tensors and numbers."""
        return {
            "tensors": [*self._layers, self._noise, self._mean, self._deviation, *self._gates],
            "optimisers": [self._optimiser.state_dict(), self._noise_optimiser.state_dict()],
            "numbers": [self.steps, self._rollouts, self._gradient_norm],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`, with new episodes."""
        for own, saved in zip(self.state()["tensors"], state["tensors"], strict=True):
            own.data.copy_(saved)
        self._optimiser.load_state_dict(state["optimisers"][0])
        self._noise_optimiser.load_state_dict(state["optimisers"][1])
        self.steps, self._rollouts, self._gradient_norm = state["numbers"]
        self._rng = np.random.default_rng([self._seed, self.steps])
        self._restart_all()


def _affine(values: torch.Tensor, layer: torch.Tensor) -> torch.Tensor:
    return torch.addmm(layer[-1], values, layer[:-1])
