"""`auto` on small made-up panels, each of a kind that has tripped other forecasters.

python benchmarks/cases.py [--kind pretrained] [NAME ...]
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import nightcast as nc
from domains import KINDS
from panels import DATA


def cases(data: Path = DATA) -> Iterator[tuple[Path, dict]]:
    for folder in (data / "business", data / "reported", data / "planning"):
        listed = json.loads((folder / "cases.json").read_text())
        named = listed if isinstance(listed, dict) else {case["name"]: case for case in listed}
        yield from ((folder / f"{name}.parquet", case) for name, case in named.items())


def error_of(path: Path, case: dict, kind: str = "auto") -> float:
    """The mean scaled distance from the truth, less the series that may warn instead, and do."""
    rows = pl.read_parquet(path)
    ahead, unknown = rows.drop_nulls("expected"), pl.col("expected").is_not_null()
    table = rows.with_columns(y=pl.when(~unknown).then("y")).drop("expected", "scale")
    if "regressors" not in case["model"]:
        is_new = pl.col("y").is_null().all().over("id")
        table = table.filter(rows["expected"].is_null() | is_new)
    panel = nc.Panel(table, "id", "time", "y", **case["input"])
    mable = panel.model(m=KINDS[kind](**case["model"])).with_horizon(case["horizon"])
    scored = ahead.drop_nulls("scale").join(mable.forecast(), on=["id", "time"], how="left")
    errors = (scored["mean"].fill_null(0) - scored["expected"]).abs() / scored["scale"]
    if case.get("or_warns"):
        warned = mable.glance().filter(pl.col("status") != "ok")["id"]
        errors = errors.filter(~scored["id"].is_in(warned.implode()))
    return errors.mean() or 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--kind", choices=list(KINDS), default="auto")
    asked = parser.parse_args()
    if not DATA.exists():
        print(f"Skipped: {DATA} is not there.")
        return
    for path, case in cases():
        if path.stem in (asked.names or [path.stem]):
            try:
                error = error_of(path, case, asked.kind)
                verdict = f"{error:7.3f} of {case['limit']:5.3f}" + " over" * (
                    error > case["limit"]
                )
            except (nc.InputError, ValueError) as refusal:
                verdict = f"refused: {str(refusal)[:80]}"
            print(f"{path.parent.name:9}{path.stem:24}{verdict}", flush=True)


if __name__ == "__main__":
    main()
