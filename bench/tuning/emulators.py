"""A smooth copy of each task, which costs microseconds: a network fitted to its random trials.

Real losses are so rough that chance decides much. On these, the model of a search decides more.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.neural_network import MLPRegressor

from bench.task import Array
from bench.tuning.tasks import Params, Space
from hybridcg import Choice


def _features(space: Space, params: Params) -> Array:
    features = []
    for name, variable in space.items():
        if isinstance(variable, Choice):
            features += [params[name] == option for option in variable.options]
        else:
            numbers = variable.low, params[name], variable.high
            low, value, high = np.log(numbers) if variable.log else numbers
            features.append(3 * (value - low) / (high - low) - 1.5)
    return np.array(features, float)


def _predict(
    space: Space, layers: list[tuple[Array, Array]], scale: Array, params: Params
) -> float:
    signal = _features(space, params)
    for weights, offsets in layers[:-1]:
        signal = np.tanh(signal @ weights + offsets)
    height = (signal @ layers[-1][0] + layers[-1][1])[0]
    return float(np.float32(np.exp(scale[0] + scale[1] * height)))


def emulate(space: Space, trials: list[Params], losses: Array) -> Callable[[Params], float]:
    """Failures and the worst tenth count as one height. The values are in single precision."""
    heights = np.log(np.fmin(losses, np.nanquantile(losses, 0.9)))
    scale = np.array([heights.mean(), heights.std()])
    network = MLPRegressor(
        hidden_layer_sizes=(32, 32), activation="tanh", solver="lbfgs", alpha=1, max_iter=300,
        random_state=0,
    )  # fmt: skip
    network.fit([_features(space, each) for each in trials], (heights - scale[0]) / scale[1])
    return partial(_predict, space, [*zip(network.coefs_, network.intercepts_, strict=True)], scale)
