"""The report of a large panel: its size, and what it adds to the run.

python benchmarks/report.py                   # 100,000 series
python benchmarks/report.py --series 5000
"""

import argparse
import json
import tempfile
from pathlib import Path

from scale import measure, prepare, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--model", default="arima", help="the kind to fit")
    parser.add_argument("--folder", help="for the data and the tables")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name).absolute()
        run(prepare(folder, 10, options.model), "out", "output.report=true")  # compiles the kernels
        project = prepare(folder, options.series, options.model)
        night = run(project, "out", "output.report=true")
        latest = project / "out/latest"
        seconds = json.loads((latest / "run.json").read_text())["seconds"]["report"]
        alone = measure("report", str(latest))
        figures = {
            f"Report of {options.series:,} series": (
                f"{(latest / 'report.html').stat().st_size / 1e6:.1f} MB"
            ),
            "Added to the run": (
                f"{seconds:.1f} s to {night.seconds - seconds:.1f} s: "
                f"{seconds / (night.seconds - seconds):.1%}"
            ),
            "nightcast report": f"{alone.seconds:.1f} s, peak {alone.megabytes:,.0f} MB",
        }
    for label, figure in figures.items():
        print(f"{label:<36}{figure}")


if __name__ == "__main__":
    main()
