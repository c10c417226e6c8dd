"""The full model as the plant of a closed loop: one sample at a time, and its bill at the end."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from codegen.model.integration import Integrator, Trajectory
from codegen.model.model import Model, names
from codegen.model.profiles import Profile
from codegen.numerics.arrays import Array, column
from codegen.runtime.replay import FRACTIONS, assess_limits, move_cost, node_samples, worst_hard

_NO_FREE = np.empty(0)


class Plant:
    """Controls and parameters are constant from one sample to the next."""

    def __init__(
        self,
        model: Model,
        times: Array,
        initial: Mapping[str, float],
        profiles: Mapping[str, Profile],
    ) -> None:
        self.model, self.times = model, times
        self._parameters = np.empty((len(model.parameters), len(times)))
        self._varying: dict[str, Array] = {}
        for row, item in zip(self._parameters, model.parameters, strict=True):
            own = Profile(item.values, (model.grid * model.horizon)[: len(item.values)])
            profile = profiles.get(item.name, own)
            row[:] = profile.at(times, times[1])
            if len(profile.values) > 1:
                self._varying[item.name] = row
        defaults = model.initial_state(self._parameters[:, 0], _NO_FREE).tolist()
        self.state = dict(zip(names(model.states), defaults, strict=True)) | dict(initial)
        self._integrator = Integrator(model, FRACTIONS)
        self._pieces: list[Trajectory] = []

    def advance(self, controls: Mapping[str, float]) -> None:
        k, inputs = len(self._pieces), [controls[item.name] for item in self.model.controls]
        piece = self._integrator.run(
            self.times[k : k + 2],
            np.array(list(self.state.values())),
            np.array(inputs)[:, None],
            self._parameters[:, k : k + 1],
            _NO_FREE,
            after=self._pieces[-1] if k else None,
        )
        self._pieces.append(piece)
        self.state = dict(zip(self.state, piece.states[:, -1].tolist(), strict=True))

    def outcome(
        self, bounds: Mapping[str, tuple[float, float]], previous: Mapping[str, float]
    ) -> dict[str, Any]:
        """The fields of a `ClosedLoop` that come from the plant."""
        path = Trajectory.joined(self._pieces)
        # The horizon recedes, so the plant never reaches its end or a window that starts later.
        limits = [
            replace(limit, window=(0.0, 1.0), lower=lower, upper=upper)
            for limit in self.model.limits
            if limit.at == "path" and limit.window[0] == 0
            for lower, upper in [bounds.get(limit.name, (limit.lower, limit.upper))]
        ]
        model = replace(self.model, horizon=self.times[-1], grid=self.times / self.times[-1])
        nodes = node_samples(self._integrator, path, self._parameters)
        violations, penalties = assess_limits(model, limits, path, nodes)
        controls = nodes.controls[:, :-1]
        before = [previous.get(item.name, item.previous) for item in model.controls]
        final = float(nodes.evaluate(model, model.final)[0, -1])

        reported = nodes.evaluate(model, column(value for _, value in model.reported))
        columns = dict(zip((name for name, _ in model.reported), reported, strict=True))
        columns |= dict(zip(names(model.controls), controls, strict=True))
        return {
            "t": self.times,
            "columns": columns | self._varying,
            "objective": float(path.cost[-1])
            + final
            + penalties
            + move_cost(model, controls, before),
            "max_violation": worst_hard(violations),
            "violations": violations,
            "path": path,
        }
