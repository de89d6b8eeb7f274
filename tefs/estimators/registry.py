"""Estimators by name. Imported on use, so that the regression ones never wait for numba."""

from importlib import import_module

from tefs.estimators.base import Estimator

_CLASSES = {
    "auto": ("regression.auto", "Auto"),
    "gaussian": ("regression.gaussian", "Gaussian"),
    "mixed-knn": ("neighbours", "MixedKnn"),
    "ksg": ("neighbours", "Ksg"),
    "kernel": ("kernel", "Kernel"),
    "discrete": ("discrete", "Discrete"),
}


def estimator_class(name: str) -> type[Estimator]:
    module, attribute = _CLASSES[name]
    return getattr(import_module(f"tefs.estimators.{module}"), attribute)
