import numpy as np
import pytest

from pvwatch_models.reliability import OutageRecord, Outlook, estimate_outlook, pool_site

YEAR_H = 4200
SHORTEST_H = 0.75


def watch(rng, failure_rate, repair_rate, hours):
    """Return what is seen of a plant that fails and is repaired at these rates."""
    failures = int(3 * failure_rate * hours) + 20
    repairs = rng.exponential(1 / repair_rate, failures)
    ends = np.cumsum(rng.exponential(1 / failure_rate, failures) + repairs)
    lasted = np.minimum(ends, hours) - (ends - repairs)
    seen = lasted >= SHORTEST_H
    return OutageRecord(
        up_h=hours - lasted[seen].sum(),
        outage_h=lasted[seen].sum(),
        outages=int(seen.sum()),
        ongoing=bool((seen & (ends > hours)).any()),
    )


@pytest.mark.parametrize(
    ("failure_rate", "repair_rate"),
    [(0.0006, 0.05), (0.002, 0.2), (0.01, 1)],
    ids=["few and long", "on the edge of pooling", "half too short to see"],
)
def test_the_intervals_cover_known_rates_and_the_next_year_nine_times_in_ten(
    failure_rate, repair_rate
):
    rng = np.random.default_rng(1)
    covered = []
    for _ in range(400):
        site = {plant: watch(rng, failure_rate, repair_rate, YEAR_H) for plant in "abcd"}
        outlook = estimate_outlook([site[plant] for plant in pool_site(site)["a"]], SHORTEST_H)
        next_year = watch(rng, failure_rate, repair_rate, YEAR_H).up_h / YEAR_H
        estimates = (outlook.failure_rate_per_h, outlook.repair_rate_per_h, outlook.availability)
        truths = (failure_rate, repair_rate, next_year)
        pairs = zip(estimates, truths, strict=True)
        covered.append([bool(e) and e.low <= truth <= e.high for e, truth in pairs])
    # Three standard errors of 400 trials.
    assert np.mean(covered, axis=0) == pytest.approx([0.9] * 3, abs=0.045)


def test_outages_too_short_to_see_are_allowed_for():
    outlook = estimate_outlook([watch(np.random.default_rng(1), 0.01, 1, 1e6)], SHORTEST_H)
    assert outlook.outage_rate_per_h.value == pytest.approx(0.01 * np.exp(-0.75), rel=0.05)
    assert outlook.failure_rate_per_h.value == pytest.approx(0.01, rel=0.05)
    assert outlook.repair_rate_per_h.value == pytest.approx(1, rel=0.05)


def test_with_no_outage_only_an_upper_bound_is_known():
    outlook = estimate_outlook([OutageRecord(up_h=1000, outage_h=0, outages=0)])
    assert outlook.outage_rate_per_h == pytest.approx((0, 0, 0.00192), abs=1e-5)
    assert outlook == Outlook(outlook.outage_rate_per_h)


def test_an_outage_still_going_on_adds_hours_but_no_repair():
    record = OutageRecord(up_h=1000, outage_h=40, outages=3, ongoing=True)
    assert estimate_outlook([record]).repair_rate_per_h.value == pytest.approx(2 / 40)


def test_outages_barely_long_enough_to_see_leave_the_failure_rate_unknown():
    outlook = estimate_outlook([OutageRecord(up_h=1000, outage_h=1.6, outages=2)], SHORTEST_H)
    assert outlook.failure_rate_per_h is None
    assert outlook.availability.value == pytest.approx(1000 / 1001.6)


def site_with(*counts):
    records = (OutageRecord(up_h=4000, outage_h=3 * n, outages=n) for n in counts)
    return dict(zip("abcd", records, strict=False))


def test_a_plant_that_fails_far_more_than_its_site_is_kept_out_of_the_pool():
    assert pool_site(site_with(1, 0, 2, 25)) == dict.fromkeys("abc", tuple("abc")) | {"d": ("d",)}


def test_plants_with_many_outages_stand_alone():
    assert pool_site(site_with(20, 25)) == {"a": ("a",), "b": ("b",)}


def test_a_plant_never_watched_has_no_estimate():
    site = site_with(1, 2) | {"new": OutageRecord(up_h=0, outage_h=0, outages=0)}
    assert pool_site(site)["new"] == ("new",)
    assert estimate_outlook([site["new"]]) == Outlook()
