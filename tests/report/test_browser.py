import polars as pl
from playwright.sync_api import expect

from job.support import nightcast, sales
from report.nights import MARKUP


def names(page):
    return page.locator("#list tbody button")


def test_search_choose_a_series_and_see_its_chart(second_night, visit):
    forecast = second_night.table("forecasts").filter(store="s003", model="drift")["mean"][-1]
    with visit(second_night.latest / "report.html") as page:
        expect(names(page)).to_have_count(5)
        page.get_by_label("Search series").fill("S003")
        expect(names(page)).to_have_text(["s003"])
        names(page).click()
        page.get_by_role("button", name="drift").click()
        chart = page.get_by_role("img", name="Forecast of s003")
        expect(chart.locator("path.line")).to_have_count(3)
        expect(chart.locator("polygon.band")).to_have_count(2)
        expect(page.get_by_role("img", name="Autocorrelation of the residuals")).to_be_visible()
        chart.press("End")
        expect(page.locator(".readout:visible")).to_contain_text("2022-04")
        expect(page.locator(".readout:visible")).to_contain_text(f"drift: {forecast:.4g}")
        page.get_by_label("Search series").fill("no such store")
        expect(page.locator("#count")).to_have_text("No series matches.")


def test_the_keyboard_alone_reaches_every_series(second_night, visit):
    with visit(second_night.latest / "report.html") as page:
        page.keyboard.press("/")
        page.keyboard.type("s00")
        for _ in range(6):  # the filter, four headings, the first row
            page.keyboard.press("Tab")
        for name in names(page).all_inner_texts()[1:]:
            page.keyboard.press("ArrowDown")
            expect(page.locator("#detail h3")).to_have_text(name)


def test_sorting_and_paging(project, visit):
    project.save(
        sales(stores=20).with_columns(pl.col("units") * 2.0 ** pl.col("store").rank("dense"))
    )
    project.run("output.report=true")
    with visit(project.latest / "report.html") as page:
        page.get_by_role("button", name="Size").click()
        expect(names(page).first).to_have_text("s019")
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#count")).to_have_text("13 to 20 of 20")
        expect(names(page).last).to_have_text("s000")
        page.get_by_role("button", name="Size").click()
        expect(names(page).first).to_have_text("s000")


def test_on_a_phone_attention_leads_to_the_series(second_night, visit):
    with visit(second_night.latest / "report.html", width=360) as page:
        page.get_by_role("link", name="s000").click()
        expect(page.get_by_role("img", name="Forecast of s000")).to_be_in_viewport()
        page.get_by_role("link", name="1 Failed").click()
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
        expect(page.locator("#detail .legend").first).to_contain_text(f"units {MARKUP}")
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


def test_a_series_leads_with_its_final_forecast_and_override(project, visit):
    (project.folder / "overrides.csv").write_text("store,start,factor,comment\ns000,2021-02,3,fair")
    project.run("output.report=true", "forecast.overrides=overrides.csv", "forecast.totals=2")
    values = project.table("final").filter(store="s000")["value"]
    with visit(project.latest / "report.html") as page:
        page.locator("#list").get_by_role("button", name="s000").click()
        final = page.locator("#detail .final")
        expect(final).to_contain_text(f"Final forecast: {values.sum():.4g} in all")
        expect(final).to_contain_text("Override 2021-02")
        expect(final).to_contain_text("fair")
        expect(final.locator("table").first).to_contain_text(f"{values[:2].sum():.4g}")
        expect(page.get_by_role("img", name="Final forecast of s000")).to_be_visible()
