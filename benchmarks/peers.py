"""nightcast beside statsforecast: from a panel to its forecasts with intervals, on one core.

Both are timed on the same evenly spaced sample, in CPU seconds, after a warm-up.
"""

import argparse
import os
import time
import warnings

for variable in ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

from statsforecast.models import AutoARIMA, AutoETS  # noqa: E402

import nightcast as nc  # noqa: E402
from panels import Competition, competition  # noqa: E402

# The panel, the peer and its period, how many series to sample, and our models
RACES = [
    ("M3 yearly", AutoARIMA, 1, 130, [nc.ARIMA()]),
    ("M3 quarterly", AutoARIMA, 4, 60, [nc.ARIMA()]),
    ("M3 monthly", AutoARIMA, 12, 40, [nc.ARIMA()]),
    ("M3 monthly", AutoETS, 12, 120, [nc.ETS()]),
    ("M4 hourly", AutoARIMA, 24, 1, [nc.ARIMA()]),
]


def peer_seconds(sample: Competition, peer: type, period: int) -> float:
    series = [rows["y"].to_numpy() for rows in sample.train.partition_by("id")]
    peer().forecast(series[0][:20], 1)
    start = time.process_time()
    for values in series:
        peer(season_length=period).forecast(values, sample.horizon, level=[80, 95])
    return time.process_time() - start


def our_seconds(sample: Competition, model: object) -> float:
    for _ in ("warm-up", "timed"):
        start = time.process_time()
        sample.panel().model(m=model).forecast(sample.horizon)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the sample sizes")
    scale = parser.parse_args().scale
    warnings.simplefilter("ignore")
    print(f"{'Panel':14}{'Series':>7}  {'Kind':7}{'ms':>9}  {'Peer':11}{'ms':>9}{'Times':>8}")
    for name, peer, period, count, models in RACES:
        if whole := competition(name):
            count = max(round(count * scale), 1)
            sample = whole.sample(count)
            theirs = 1000 * peer_seconds(sample, peer, period) / count
            for model in models:
                ours = 1000 * our_seconds(sample, model) / count
                print(
                    f"{name:14}{count:7}  {model.kind:7}{ours:9.2f}  {peer.__name__:11}"
                    f"{theirs:9.0f}{theirs / ours:8.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
