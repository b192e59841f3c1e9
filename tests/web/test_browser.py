import re

import pytest
from playwright.sync_api import expect

from pvwatch.report.content import make_report
from pvwatch.report.formats import as_html
from pvwatch.report.period import Period
from pvwatch.sinks.store import Store
from tests.report.estate import write_estate
from tests.web.sample import MARKUP, serving

expect.set_options(timeout=20_000)

#: An A4 page less its margins.
A4_TEXT_PX = 688
PAINTED_PIXELS = """canvas => canvas.getContext("2d")
    .getImageData(50, 0, canvas.width - 50, canvas.height - 30).data
    .filter((value, at, all) => at % 4 == 2 && value > all[at - 2] + 60).length"""


@pytest.fixture
def page(browser, address):
    """A page, far from the plants' time zone, that must log no error and ask no other server."""
    page = browser.new_page(base_url=address, timezone_id="America/Los_Angeles")
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith((address, "data:")) or faults.append(sent))
    yield page
    page.close()
    assert faults == []


def test_the_fleet_is_searched_as_one_types_and_sorted_by_its_headings(page):
    page.goto("/")
    names = page.locator("tbody th a")
    page.get_by_role("link", name="Dirt, kWh").click()
    expect(names.first).to_have_text("Barn roof")
    page.get_by_role("link", name="Dirt, kWh").click()
    expect(page.locator("[aria-sort=ascending]")).to_have_text("Dirt, kWh")
    page.get_by_role("searchbox").press_sequentially("barn")
    expect(names).to_have_text(["Barn roof"])
    expect(page.get_by_role("searchbox")).to_be_focused()


def test_markup_in_a_name_or_a_message_shows_as_typed(page):
    page.goto("/")
    page.get_by_role("link", name="<b>x</b>").click()
    expect(page.locator("h1")).to_have_text("<b>x</b>")
    expect(page.locator("#findings")).to_contain_text(MARKUP)
    expect(page.locator("#model")).to_contain_text(MARKUP)
    expect(page.locator("main b")).to_have_count(0)


def test_a_plant_shows_its_charts_in_its_own_time_and_its_findings(page):
    page.goto("/plant?id=broken")
    expect(page.locator("#cumulative .u-value")).to_have_text(["18:00", "720", "900", "720"])
    expect(page.locator("#energy .u-legend")).to_contain_text("29 Feb 2024")
    expect(page.locator("#energy .u-legend")).to_contain_text("660 to 840")
    for chart in ("cumulative", "energy", "error", "soiling"):
        assert page.locator(f"#{chart} canvas").evaluate(PAINTED_PIXELS) > 200
    expect(page.locator(".tiles")).to_contain_text("75.0%")
    expect(page.locator("#past dd")).to_have_text(["270", "90", "–", "–"])
    expect(page.locator("#past")).to_contain_text("It was stuck.")
    expect(page.locator("#model dd")).to_have_text(["6.7094", "0.00097"])


def test_a_plants_losses_are_stacked_by_cause_and_the_span_outlasts_a_reload(browser, tmp_path):
    with serving(write_estate(tmp_path)) as address:
        page = browser.new_page(base_url=address, viewport={"width": 360, "height": 740})
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.goto("/plant?id=barn")
        legend = page.locator("#losses .u-legend")
        expect(legend.locator("th")).to_have_text(["Day", "Dirt", "Curtailment", "Outages"])
        expect(legend.locator(".u-value")).to_have_text(["30 Jun 2024", "4", "10", "0"])
        assert page.locator("#ratio canvas").evaluate(PAINTED_PIXELS) > 200
        page.get_by_role("button", name="30 days").click()
        page.reload()
        expect(page.locator("#spans [aria-current=true]")).to_have_text("30 days")
        for route in ("/", "/plant?id=barn", "/schedule"):
            page.goto(route)
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.close()
    assert faults == []


def test_the_report_needs_no_other_file_and_fits_the_paper(browser, tmp_path):
    with Store.open(write_estate(tmp_path)) as store:
        report = tmp_path / "report.html"
        report.write_text(as_html(make_report(store, Period.parse_year("2024"))), encoding="utf-8")
    page, requests = browser.new_page(viewport={"width": A4_TEXT_PX, "height": 1000}), []
    page.on("request", lambda sent: requests.append(sent.url))
    page.emulate_media(media="print")
    page.goto(report.as_uri())
    assert (requests, page.locator("main b").count()) == ([report.as_uri()], 0)
    assert page.evaluate("document.documentElement.scrollWidth") == A4_TEXT_PX
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in (2, 3)
    page.close()


def test_a_day_is_chosen_by_arrow_by_date_or_from_the_chart(page):
    page.goto("/plant?id=fine")
    observed = page.locator("#cumulative .u-value").nth(1)
    page.get_by_role("link", name="Previous day").click()
    expect(observed).to_have_text("708")
    page.get_by_label("Day", exact=True).fill("2024-01-02")
    expect(observed).to_have_text("24")
    page.get_by_role("button", name="30 days").click()
    page.locator("#energy .u-over").click(position={"x": 15, "y": 50})
    expect(page.get_by_label("Day", exact=True)).to_have_value("2024-01-31")


def test_every_page_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    for route in ("/", "/plant?id=broken", "/plant?id=new", "/plant?id=unseen"):
        page.goto(route)
        edges = page.locator("main :is(td, a, input, canvas, dd)").evaluate_all(
            "all => all.map(each => each.getBoundingClientRect().right)"
        )
        assert max(edges) <= 360
