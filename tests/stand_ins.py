"""Tiny stand-ins for the modules `chronos` and `torch`, which CI does not have."""

import sys
from pathlib import Path
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np

from nightcast.workflow.chronos import kind, network

QUANTILES = [0.01, *(k / 20 for k in range(1, 20)), 0.99]
SCORES = np.array([NormalDist().inv_cdf(p) for p in QUANTILES])[:, None]


class Pipeline:
    """As in the real one, every input of a batch moves every forecast, and so does the horizon."""

    quantiles = QUANTILES

    def __init__(self):
        self.calls, self.loads, self.threads = [], [], 4

    def install(self, monkeypatch):
        torch = SimpleNamespace(
            Tensor=type("Tensor", (), {}),  # scipy looks for it in any torch that is imported
            get_num_threads=lambda: self.threads,
            set_num_threads=lambda count: setattr(self, "threads", count),
        )
        monkeypatch.setitem(sys.modules, "torch", torch)
        monkeypatch.setitem(sys.modules, "chronos", SimpleNamespace(Chronos2Pipeline=self))

    def from_pretrained(self, model, local_files_only=False):
        self.loads.append((model, local_files_only))
        if model != "amazon/chronos-2" and not Path(model, "config.json").exists():
            raise OSError(f"{model} is not a model.\nMore advice.")
        return self

    def predict(self, inputs, horizon, batch_size, cross_learning):
        assert self.threads == 1 and cross_learning
        assert batch_size == sum(1 + len(each["past_covariates"]) for each in inputs)
        self.calls.append(inputs)
        means = np.array([_mean(each, horizon) for each in inputs])
        means += 0.02 * means.mean(axis=0) + 0.001 * horizon
        return [(mean + 0.4 * SCORES)[None].astype(np.float32) for mean in means]

    @property
    def series(self):
        """How many it has forecast."""
        return sum(map(len, self.calls))


def forget():
    kind.forget()
    network._loaded.cache_clear()


def _mean(series, horizon):
    target = series["target"]
    assert np.isfinite(target).any()
    mean = np.resize(np.nan_to_num(target[-7:]), horizon).astype(np.float64)
    for name, past in series["past_covariates"].items():
        ahead = series["future_covariates"].get(name, past[-1:])
        mean += 0.1 * (ahead != past[0] if past.dtype.kind == "U" else np.nan_to_num(ahead))
    return mean
