"""Seven models on three data sets. A value is the loss of one training run on a fixed split."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn import (
    config_context,
    datasets,
    decomposition,
    ensemble,
    kernel_approximation,
    linear_model,
    metrics,
    model_selection,
    neighbors,
    neural_network,
    pipeline,
    preprocessing,
    svm,
    tree,
)  # fmt: skip

from bench.task import Array
from hybridcg import Choice, Integer, Real


def _log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


def _count(low: int, high: int, is_log: bool = True) -> Integer:
    return Integer(low, high, is_log)


def _choice(*options: Any) -> Choice:
    return Choice(options)


Space = dict[str, Real | Integer | Choice]
Params = dict[str, Any]


class Model(NamedTuple):
    space: Space
    make: Callable[[Params, bool], Any]  # the flag says whether it classifies


def _network(p: Params, classifies: bool) -> Any:
    kind = neural_network.MLPClassifier if classifies else neural_network.MLPRegressor
    layers, momentum = [p.pop("width")] * p.pop("depth"), 1 - p.pop("forgetting")
    return kind(hidden_layer_sizes=layers, max_iter=4, beta_1=momentum, random_state=0, **p)


def _boosting(p: Params, classifies: bool) -> Any:
    return ensemble.GradientBoostingRegressor(n_estimators=12, random_state=0, **p)


def _forest(p: Params, classifies: bool) -> Any:
    kind = ensemble.ExtraTreesClassifier if classifies else ensemble.ExtraTreesRegressor
    return kind(8, random_state=0, **p)


def _tree(p: Params, classifies: bool) -> Any:
    kind = tree.DecisionTreeClassifier if classifies else tree.DecisionTreeRegressor
    return kind(random_state=0, **p)


def _reduced(p: Params, estimator: Callable[[Params], Any]) -> Any:
    reduction = decomposition.PCA(p.pop("variance"), whiten=p.pop("whiten"), svd_solver="full")
    return pipeline.make_pipeline(reduction, estimator(p))


def _support_vectors(p: Params, classifies: bool) -> Any:
    return _reduced(p, lambda p: (svm.SVC if classifies else svm.SVR)(max_iter=2000, **p))


def _neighbours(p: Params, classifies: bool) -> Any:
    kind = neighbors.KNeighborsClassifier if classifies else neighbors.KNeighborsRegressor
    return _reduced(p, lambda p: kind(algorithm="brute", **p))


def _features(p: Params, classifies: bool) -> Any:
    features = kernel_approximation.RBFSampler(
        gamma=p.pop("gamma"), n_components=p.pop("features"), random_state=0
    )
    kind = linear_model.SGDClassifier if classifies else linear_model.SGDRegressor
    return pipeline.make_pipeline(
        features, kind(penalty="elasticnet", max_iter=5, tol=None, random_state=0, **p)
    )


_REDUCTION = {"variance": Real(0.4, 0.999), "whiten": _choice(False, True)}
_GROWTH = {
    "max_depth": _count(1, 12, False),
    "min_samples_leaf": _count(1, 40),
    "min_samples_split": _count(2, 80),
    "max_features": Real(0.05, 1),
    "min_impurity_decrease": _log(1e-6, 0.1),
}
MODELS = {
    "network": Model(
        {
            "learning_rate_init": _log(1e-4, 0.5), "alpha": _log(1e-6, 10), "width": _count(4, 64),
            "depth": _count(1, 3, False), "batch_size": _count(32, 200),
            "activation": _choice("relu", "tanh", "logistic"), "forgetting": _log(0.01, 0.7),
            "beta_2": Real(0.5, 0.999), "epsilon": _log(1e-9, 1e-2),
        },
        _network,
    ),
    "boosting": Model(
        _GROWTH | {"learning_rate": _log(0.01, 1.5), "subsample": Real(0.2, 1)}, _boosting
    ),
    "forest": Model(_GROWTH | {"bootstrap": _choice(False, True)}, _forest),
    "tree": Model(
        _GROWTH | {"ccp_alpha": _log(1e-5, 0.1), "splitter": _choice("best", "random")}, _tree
    ),
    "support vectors": Model(
        _REDUCTION | {
            "C": _log(1e-2, 1e3), "gamma": _log(1e-4, 3), "coef0": Real(0, 2),
            "kernel": _choice("rbf", "poly", "sigmoid"),
        },
        _support_vectors,
    ),
    "neighbours": Model(
        _REDUCTION | {
            "n_neighbors": _count(1, 100), "weights": _choice("uniform", "distance"),
            "metric": _choice("euclidean", "manhattan", "cosine"),
        },
        _neighbours,
    ),
    "features": Model(
        {
            "gamma": _log(1e-4, 1), "features": _count(8, 200), "alpha": _log(1e-7, 0.1),
            "l1_ratio": Real(0, 1), "eta0": _log(1e-3, 3), "power_t": Real(0, 1),
            "learning_rate": _choice("constant", "invscaling"), "average": _choice(False, True),
        },
        _features,
    ),
}  # fmt: skip
DATA = {
    "cancer": datasets.load_breast_cancer,
    "diabetes": datasets.load_diabetes,
    "digits": datasets.load_digits,
}
MOST_ROWS = 300  # of each part of the split, so that a run takes milliseconds

TASKS = [f"{model}, {data}" for model in MODELS for data in DATA]
HELD_OUT = [task for k, task in enumerate(TASKS) if k % 3 == k // 3 % 3]  # never tune on these


def space_of(task: str) -> Space:
    return MODELS[task.split(", ")[0]].space


@cache
def _split(data: str) -> tuple[Array, Array, Array, Array]:
    x, y = DATA[data](return_X_y=True)
    if data == "diabetes":
        y = preprocessing.scale(y)
    rows = min(MOST_ROWS, len(y) // 2)
    return tuple(
        model_selection.train_test_split(
            preprocessing.scale(x), y, train_size=rows, test_size=rows, random_state=0
        )
    )


def loss_of(task: str, params: Params) -> float:
    """The squared error, Brier's score, or else the share of errors. NaN if the run fails."""
    model, data = task.split(", ")
    x, x_test, y, y_test = _split(data)
    estimator = MODELS[model].make(dict(params), data != "diabetes")
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        warnings.simplefilter("ignore")
        try:
            estimator.fit(x, y)
            if hasattr(estimator, "predict_proba"):
                truth = y_test[:, None] == estimator.classes_
                return float(np.square(estimator.predict_proba(x_test) - truth).sum(1).mean())
            if hasattr(estimator, "classes_"):
                return float(np.mean(estimator.predict(x_test) != y_test))
            return float(metrics.mean_squared_error(y_test, estimator.predict(x_test)))
        except ValueError:  # the training has diverged
            return np.nan
