import re

import polars as pl
import pytest
from playwright.sync_api import expect

from job.support import nightcast, sales
from report.nights import DAY, MARKUP, ahead, spoken, written


def names(page):
    return page.locator("#list tbody button")


def test_search_choose_a_series_and_see_its_chart(second_night, visit):
    forecast = second_night.table("forecasts").filter(store="s003", model="drift")["mean"][-1]
    with visit(second_night.latest / "report.html") as page:
        expect(names(page)).to_have_count(5)
        page.get_by_label("Search series").fill("S003")
        expect(names(page)).to_have_text(["s003"])
        names(page).click()
        page.get_by_text("The models and their diagnostics").click()
        page.get_by_role("button", name="drift").click()
        chart = page.get_by_role("img", name="The models of s003")
        expect(chart.locator("path.line")).to_have_count(3)
        expect(chart.locator("polygon.band")).to_have_count(2)
        expect(page.get_by_role("img", name="Autocorrelation of the residuals")).to_be_visible()
        chart.press("End")
        expect(page.locator(".readout:visible")).to_contain_text("Apr 2022")
        expect(page.locator(".readout:visible")).to_contain_text(f"drift: {written(forecast)}")
        page.get_by_label("Search series").fill("no such store")
        expect(page.locator("#count")).to_have_text("No series matches.")


def test_the_keyboard_alone_reaches_every_series(second_night, visit):
    with visit(second_night.latest / "report.html") as page:
        page.keyboard.press("/")
        page.keyboard.type("s00")
        listed = names(page).all_inner_texts()
        for name in listed:
            page.keyboard.press("ArrowDown")
            expect(page.locator("#detail h3")).to_have_text(name)
        for _ in listed:
            page.keyboard.press("ArrowUp")
        expect(page.get_by_label("Search series")).to_be_focused()


def test_sorting_and_paging(project, visit):
    project.save(
        sales(stores=20).with_columns(pl.col("units") * 2.0 ** pl.col("store").rank("dense"))
    )
    project.run("output.report=true")
    with visit(project.latest / "report.html") as page:
        page.get_by_role("button", name="Next month").click()
        expect(names(page).first).to_have_text("s019")
        page.get_by_role("button", name="Next", exact=True).click()
        expect(page.locator("#count")).to_have_text("13 to 20 of 20")
        expect(names(page).last).to_have_text("s000")
        page.get_by_role("button", name="Next month").click()
        expect(names(page).first).to_have_text("s000")


def test_on_a_phone_attention_leads_to_the_series(second_night, visit):
    with visit(second_night.latest / "report.html", width=360) as page:
        page.locator("#attention").get_by_role("link", name="s000").click()
        expect(page.get_by_role("img", name="Forecast of s000")).to_be_in_viewport()
        page.get_by_role("link", name="1 Failed", exact=True).click()
        expect(names(page)).to_have_text(["s001"])
        expect(page.locator("#detail")).to_contain_text("Nothing to draw.")
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_markup_stays_text(marked_up, visit):
    mable = marked_up.table("mable").with_columns(status=pl.lit("fallback"), note=pl.lit(MARKUP))
    mable.write_parquet(marked_up.latest / "mable.parquet")
    assert nightcast("report", marked_up.out).status == 0
    with visit(marked_up.latest / "report.html") as page:
        page.locator("#attention").get_by_role("link", name=MARKUP).click()
        expect(page.locator("#detail h3")).to_have_text(MARKUP)
        expect(page.locator("#detail .reasons")).to_contain_text(MARKUP)
        expect(page.locator("#attention .reasons").first).to_contain_text(MARKUP)
        expect(page.locator("h1")).to_contain_text(f"units {MARKUP}")
        expect(page.locator("#detail > .note")).to_have_text(f"{MARKUP}: {MARKUP}")
        expect(page.locator("#forecast tbody")).to_contain_text(MARKUP)
        expect(page.locator("#list thead")).to_contain_text(f"store {MARKUP}")
        expect(page.locator("#accuracy")).to_contain_text("</script><b>m")
        assert MARKUP in page.title()
        assert page.locator("img").count() == 0


def test_extreme_values_are_drawn(project, visit):
    store, units = pl.col("store"), pl.col("units")
    shapes = [
        units * 1e300,
        units * 1e-300,
        units * 0,
        units + 1e12,
        pl.when(units > 125).then(units),
    ]
    values = pl.coalesce(pl.when(store == f"s00{k}").then(each) for k, each in enumerate(shapes))
    project.save(sales(stores=5).with_columns(units=values))
    project.run("output.report=true", "forecast.horizon=1")
    with visit(project.latest / "report.html") as page:
        for name in names(page).all_inner_texts():
            page.get_by_role("button", name=name).click()
            expect(page.get_by_role("img", name=f"Forecast of {name}")).to_be_visible()
            assert "NaN" not in page.locator("#detail").inner_html()


def cells(table):
    table.locator("tbody").wait_for()
    return table.locator("tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


def between(first, last):
    return f"{spoken(first)} to {spoken(last)}"


def bounds(row, level):
    return f"{written(row[f'lo_{level}'])} to {written(row[f'hi_{level}'])}"


def test_every_figure_on_a_series_page_is_that_of_the_tables(bad_night, visit):
    """Among them are a late series, overridden ones, and a store that is shut on the last day."""
    tables = bad_night.tables("final", "final_totals", "orders", "anomalies")
    with visit(bad_night.latest / "report.html") as page:
        for store, item in tables["orders"].select("store", "item").rows():
            own = {
                name: rows.filter(store=store, item=item)
                for name, rows in tables.items()
                if "item" in rows
            }
            page.evaluate(f"location.hash = '#series/{store}/{item}'")
            expect(page.locator("#detail h3")).to_have_text(f"{store} / {item}")
            check_tiles(page, own)
            check_steps(page, own["final"])
            assert cells(page.locator(".final .totals")) == [
                [
                    between(row["start"], row["end"]),
                    *[written(row["actual_so_far"])] * any(own["final_totals"]["actual_so_far"]),
                    written(row["value"]),
                    bounds(row, 95),
                ]
                for row in own["final_totals"].to_dicts()
            ]


def check_tiles(page, own):
    def tile(label, rows):
        span = between(rows["day"][0], rows["day"][-1])
        return [
            label,
            written(rows["value"].sum()),
            span,
            f"Revenue {written(rows['revenue'].sum())}",
        ]

    final, order = own["final"], own["orders"].row(0, named=True)
    last = own["fitted"].filter(ahead(-7) < DAY)["actual"]
    is_late = "late" in own["anomalies"]["kind"]
    tiles = [tile("Next 7 days", final.filter(ahead(7) >= DAY)), tile("Next 2 weeks", final)]
    tiles[0].append(f"Last 7 days: {written(last.sum())}{', with gaps' * is_late}")
    if final["comment"].count():
        tiles[1].append(f"Before overrides: {written(final['baseline'].sum())}")
    reasons = page.locator(".final .reasons")
    if order["order"] is None:
        expect(reasons).to_contain_text(f"No order {order['note']}")
    else:
        arrives = f"{'Arrives' if order['order'] else 'Would arrive'} {spoken(order['arrives'])}"
        tiles.append(
            ["Order tonight", written(order["order"]), arrives, "250 on hand", "0 on the way"]
        )
        expect(reasons).to_contain_text(f"Demand of {written(order['demand'])} is expected")
        risk = order["stockout_risk"]
        expect(reasons).to_contain_text(
            "under 0.5%" if risk < 0.005 else f"is {written(100 * risk, 2)}%"
        )
    assert [each.splitlines() for each in page.locator(".final .tile").all_inner_texts()] == tiles
    for (comment,), rows in final.drop_nulls("comment").group_by("comment"):
        after, before = (written(rows[name].sum()) for name in ("value", "baseline"))
        when = f"{spoken(rows['day'][-1])}: {after} in place of {before}. {comment}"
        expect(reasons).to_contain_text(when)


def check_steps(page, final):
    page.get_by_text("The forecast, step by step").click()
    has_overrides = final["comment"].count() > 0
    assert cells(page.locator(".final .steps")) == [
        [
            *(spoken(row["day"]), written(row["value"])),
            *[written(row["baseline"]) if row["comment"] else ""] * has_overrides,
            *(bounds(row, 80), bounds(row, 95)),
        ]
        for row in final.to_dicts()
    ]
    chart, last = page.locator(".final .chart > svg"), final.row(-1, named=True)
    chart.press("End")
    said = page.locator(".final .readout").inner_text().splitlines()
    assert said[0] == f"{spoken(last['day'])} 2026"
    assert said[-3:] == [
        f"Forecast: {written(last['value'])}",
        *(f"{level}% range: {bounds(last, level)}" for level in (80, 95)),
    ]


def test_a_chart_marks_the_bad_and_the_missing_days_and_gives_the_forecast_room(bad_night, visit):
    with visit(bad_night.latest / "report.html", link="#series/west/tea") as page:
        chart = page.get_by_role("img", name="Forecast of west / tea")
        expect(chart.locator(".ring.high")).to_have_count(1)
        spike = bad_night.table("anomalies").filter(store="west", item="tea")["actual"].item()
        expect(chart.locator(".beyond")).to_have_text(written(spike))
        assert "".join(chart.locator(".letter").all_text_contents()).endswith("MTWTFSS" * 3)
        assert chart.locator(".ahead").bounding_box()["width"] > chart.bounding_box()["width"] / 3
        page.locator("#attention .attention").get_by_role("link", name="south / tea").click()
        chart = page.get_by_role("img", name="Forecast of south / tea")
        missing, future = (chart.locator(x).bounding_box() for x in (".missing", ".ahead"))
        assert missing["width"] == pytest.approx(future["width"] * 2 / 14, abs=0.1)
        assert missing["x"] + missing["width"] == pytest.approx(future["x"], abs=0.1)
        page.locator("#list").get_by_role("button", name="north / tea").click()
        chart = page.get_by_role("img", name="Forecast of north / tea")
        expect(chart.locator("path.line")).to_have_count(2)  # closed days are no gaps
        expect(chart.locator(".missing")).to_have_count(0)


def test_a_model_that_lacks_a_step_keeps_its_other_dates(against_old, visit):
    old = against_old.table("forecasts").filter(model="old", item="tea")
    with visit(against_old.latest / "report.html", link="#series/west/tea") as page:
        expect(page.locator("#detail h3")).to_have_text("west / tea")
        page.get_by_text("The models and their diagnostics").click()
        page.get_by_role("button", name="old", exact=True).click()
        page.get_by_text("Each step of old").click()
        steps = [[spoken(day), written(mean)] for day, mean in old.select("day", "mean").rows()]
        assert [row[:2] for row in cells(page.locator(".models .steps"))] == steps
        page.get_by_role("img", name="The models of west / tea").press("End")
        expect(page.locator(".readout:visible")).to_contain_text(f"old: {steps[-1][1]}")


def test_a_series_link_survives_a_reload(bad_night, marked_up, visit):
    for project, name in [(bad_night, "north / cola"), (marked_up, MARKUP)]:
        with visit(project.latest / "report.html") as page:
            names(page).filter(has_text=name).click()
            page.evaluate("scrollTo(0, 0)")
            page.reload()
            expect(page.locator("#detail h3")).to_have_text(name)
            expect(page.locator("#detail h3")).to_be_in_viewport()
            page.evaluate("location.hash = '#series/no/such%'")
            expect(page.locator("#detail")).to_contain_text("This page does not hold")


def test_search_takes_attributes_and_comments(bad_night, visit):
    with visit(bad_night.latest / "report.html") as page:
        page.get_by_label("Search series").fill("bakery")
        expect(names(page)).to_have_text([re.compile("/ bun")] * 3)
        page.get_by_label("Search series").fill("bakery FAIR")
        expect(names(page)).to_have_text(["south / bun"])
        page.get_by_role("link", name="1 series with no order").click()
        expect(names(page)).to_have_text(["north / bun"])


def test_on_a_phone_the_first_screen_has_it_all_and_no_figure_is_cut_off(bad_night, visit):
    with visit(bad_night.latest / "report.html", width=360) as page:
        for part in (".dates", "#whole .chart > svg", "#forecast .tile", ".groups tbody tr"):
            expect(page.locator(part).first).to_be_in_viewport(ratio=1)
        page.locator(".groups").get_by_role("button", name="store").click()
        expect(page.locator(".groups tbody:visible")).to_contain_text("west")
        page.locator("#attention table").get_by_role("link", name="south / tea").last.click()
        chart = page.get_by_role("img", name="Forecast of south / tea")
        chart.tap()
        expect(page.locator(".readout:visible")).to_contain_text("Mar 2026")
        expect(page.locator(".readout:visible")).to_be_in_viewport(ratio=1)
        for title in ("The forecast, step by step", "The models and their diagnostics"):
            page.get_by_text(title).click()
        expect(page.locator(".readout:visible")).to_have_count(0)
        page.wait_for_function(
            "() => [...document.querySelectorAll('html, .scroll, .card, .tile')]"
            ".every(each => each.scrollWidth <= each.clientWidth)"
        )
