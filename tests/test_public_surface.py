"""The names that programs may rely on. public_surface.txt may gain lines, and never lose one.

To add new names to it: python tests/test_public_surface.py
"""

import inspect
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import polars as pl
import typer

import nightcast as nc
from job.support import Project, sales
from nightcast.cli.commands import app
from nightcast.job.config.sections import SECTIONS
from nightcast.workflow.kinds import KINDS
from nightcast.workflow.plan import Diagnostic

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    yield name
    for place, parameter in enumerate(bare):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        yield f"{name} {position} {parameter}"


def options(name, kind):
    for option, field in kind.model_fields.items():
        default = field.get_default(call_default_factory=True, validated_data={})
        default = "required" if field.is_required() else default
        yield f"{name} {option} = {getattr(default, 'kind', default)}"


def python_names():
    yield from (f"nc.{name}" for name in nc.__all__)
    yield from signature("nc.load", nc.load)
    yield from signature("nc.Panel", nc.Panel.__init__)
    for kind in (nc.Panel, nc.Mable, nc.ARIMAProcess):
        for name, member in vars(kind).items():
            if isinstance(member, property):
                yield f"nc.{kind.__name__}.{name}"
            elif inspect.isfunction(member) and not name.startswith("_"):
                yield from signature(f"nc.{kind.__name__}.{name}", member)
    yield from options("nc.ARIMAProcess", nc.ARIMAProcess)
    for name in nc.plot.__all__:
        yield from signature(f"nc.plot.{name}", getattr(nc.plot, name))


def config_and_flags():
    for name, kind in SECTIONS.items():
        yield from options(f"[{name}]", kind)
    for name, kind in KINDS.items():
        yield from options(f"kind {name} (nc.{kind.__name__})", kind)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"nightcast {name}"
        yield from (f"nightcast {name} {flag}" for p in command.params for flag in p.opts)


def columns(folder):
    project = Project(folder / "project")
    project.save(sales(stores=2))
    (project.folder / "stock.csv").write_text("store,on_hand\ns000,1\ns001,2\n")
    tables = list(get_args(Diagnostic))
    project.run(
        f"diagnostics.tables={tables}",
        "models.naive.outliers=true",
        "forecast.totals=2",
        "forecast.final=naive",
        "forecast.quantiles=0.9",
        "models.tslm.holidays=DE",
        "models.pretrained={}",
        "hierarchy.structure=store",
        "accuracy.against=naive",
        *("orders.stock=stock.csv", "orders.lead_time=1", "orders.replay=1"),
        *("orders.holding_cost=1", "orders.shortage_cost=5"),
    )
    frames = {path.name: pl.read_parquet(path) for path in project.latest.glob("*.parquet")}
    mable = nc.load(project.out)
    frames |= {"generate()": mable.generate(), "interpolate()": mable.interpolate()}
    for name, frame in frames.items():
        yield from (f"{name} {column}: {dtype}" for column, dtype in frame.schema.items())
    yield from (f"run.json {field}" for field in project.record())


def surface(folder):
    return {*python_names(), *config_and_flags(), *columns(folder)}


def test_nothing_public_is_lost_or_added_by_accident(tmp_path):
    pinned, found = set(PINNED.read_text().splitlines()), surface(tmp_path)
    assert pinned - found == set(), "a release promised these"
    assert found - pinned == set(), "new public names: pin them if they are meant for good"


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        lines = surface(Path(scratch)) | set(PINNED.read_text().splitlines())
    PINNED.write_text("\n".join(sorted(lines)) + "\n")
