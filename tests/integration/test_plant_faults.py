"""Bad input for a whole plant, and results that break one of its rules."""

import pytest

import ipsc
from tests.integration.seeded import problem_of
from tests.support import corrupted, held_to


@pytest.mark.parametrize(
    ("case", "settings", "words"),
    [
        ("two-lines", {"products.G7": {"price": 1}}, ["products.G7", "made by no unit"]),
        (
            "two-lines",
            {"orders": [{"product": "G9", "due": 1, "amount": 1}]},
            ["orders[0].product", "unknown product 'G9'"],
        ),
        ("two-lines", {"planning.flexible": True}, ["planning.flexible", "units needs fixed periods"]),
        ("two-lines", {"planning.lengths": [100, 100, 100, 100]}, ["planning.lengths", "add up to 400"]),
        ("two-lines", {"products.G1.price": [1, 2]}, ["products.G1.price", "2 values for 4 periods"]),
        ("two-lines", {"units.L1.transition_times.G1.G1": 2}, ["transition_times.G1.G1", "no transition"]),
        ("two-lines", {"units.L2.products": ["G1"]}, ["units.L2.rates", "no rate for G1"]),
        ("two-lines", {"initial.product": "G1"}, ["initial.product", "not made by units.L2"]),
        ("two-lines", {"unit.running_cost": "3*Q"}, ["unit.running_cost", "needs equations"]),
        ("two-lines", {"units.L1.max_transition": 3}, ["units.L1.max_transition", "with equations"]),
        ("two-lines", {"products.G1.target": {"x": 1}}, ["products.G1.target", "every unit has rates"]),
        ("two-lines", {"units.L1.maintenance": {"duration": 1}}, ["units.L1.maintenance.max_uptime", "missing"]),
        ("two-lines", {"method": "monolithic"}, ["method", "several units"]),
        ("two-lines", {"previous": {"runs": [{"period": 1, "product": "G1"}]}}, ["previous.runs", "unknown unit"]),
        ("drawn-tanks", {"products.A.initial_stock": 160}, ["products.A.initial_stock", "above max_stock = 150"]),
        ("drawn-tanks", {"products.A.initial_stock": 10}, ["products.A.initial_stock", "below min_stock = 20"]),
        ("drawn-tanks", {"products.A.draw": 11}, ["products.A.draw", "above the capacity of 10"]),
        ("drawn-tanks", {"products.A.draw": 8}, ["products.A.draw", "of the capacity"]),
        ("drawn-tanks", {"unit.forbidden": {"A": ["Z"]}}, ["unit.forbidden", "unknown product 'Z'"]),
        ("two-reactors", {"units.R2.parameters.W": 1}, ["units.R2.parameters", "unknown parameter 'W'"]),
        ("two-reactors", {"units.R2.start_up_times": {"A": 1}}, ["units.R2.start_up_times", "without equations"]),
        ("two-reactors", {"products.A.draw": 500}, ["products.A.draw", "above the capacity of 80"]),
        ("wheel", {"products.G1.max_stock": 5}, ["products.G1.max_stock", "not supported in a wheel"]),
        ("wheel", {"maintenance": {"max_uptime": 5}}, ["maintenance", "not supported in a wheel"]),
        ("wheel", {"kind": "closed-loop"}, ["planning.cyclic", "no closed loop"]),
    ],
)
def test_bad_input_names_place_and_cause(case, settings, words):
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.solve(ipsc.load(case, settings=settings))
    assert [word for word in words if word not in str(refusal.value)] == []


@pytest.fixture(scope="module")
def plan():
    """Both units must stop at once. The first makes both products."""
    times = {"A": {"B": 1}, "B": {"A": 1}}
    case = {
        "unit": {"transition_times": times, "transition_cost_rate": 1, "min_run": 1},
        "units": {"U1": {"rates": {"A": 5, "B": 5}}, "U2": {"rates": {"C": 5}}},
        "products": {
            "A": {"price": 5, "max_stock": 100},
            "B": {"price": 5, "draw": 1, "initial_stock": 10, "min_stock": 5},
            "C": {"price": 5, "demand": [500, 0]},
        },
        "orders": [{"product": "A", "due": 24, "amount": 500}, {"product": "B", "due": 48, "amount": 20, "price": 30}],
        "planning": {"horizon": 48, "periods": 2},
        "maintenance": {"floating": True, "min_uptime": 20, "max_uptime": 20, "duration": 8},
    }
    result = ipsc.solve(problem_of(case))
    assert (result.verified, len(result.rows["stops"])) == (True, 2)
    return result


@pytest.mark.parametrize(
    ("table", "column"),
    [
        *(("stops", column) for column in ("start", "end", "duration", "uptime")),
        *(("deliveries", column) for column in ("amount", "price")),
        *(("orders", column) for column in ("delivered", "owed")),
        *(("transitions", column) for column in ("duration", "cost")),
        ("levels", "level"),
    ],
)
def test_check_catches_a_changed_number(plan, table, column):
    assert corrupted(plan, table, 0, by={column: 0.1})


@pytest.mark.parametrize(
    ("tighter", "words"),
    [
        ({"maintenance.crews": 1}, "units under maintenance"),
        ({"units.U1.maintenance": {"min_uptime": 21, "max_uptime": 30}}, "uptime"),
        ({"units.U1.outages": [{"start": 0, "duration": 40}]}, "overlaps an outage"),
        ({"units.U1.forbidden": {"A": ["B"], "B": ["A"]}}, "is forbidden"),
        ({"unit.transition_times": {"A": {}}}, "not in the matrix"),
        ({"orders[0].firm": True}, "order 1 is firm"),
        ({"orders[1].due": 24, "orders[0].due": 48}, "which is not due"),
        ({"products.A.max_stock": 26}, "above max_stock"),
        ({"products.B.draw": 2}, "below min_stock"),
        ({"previous": {"runs": [{"unit": "U1", "period": 2, "product": "A"}], "fixed_through": 1}}, "earlier plan"),
    ],
)
def test_check_holds_the_plan_to_each_rule(plan, tighter, words):
    assert words in held_to(plan, tighter)


def test_check_sees_a_tank_that_is_too_low_only_inside_a_period():
    plan = ipsc.solve(ipsc.load("drawn-tanks", settings={"planning": {"horizon": 48}}))
    lowest_at_close = min(row["stock"] for row in plan.rows["stock"] if row["product"] == "A")
    moved = {f"products.{name}.min_stock": 20.5 for name in "ABC"}
    assert lowest_at_close == pytest.approx(20)
    inside = [
        words for words in held_to(plan, moved).split(" | ") if "below min_stock" in words and " at 48 " not in words
    ]
    assert inside


def test_report_draws_tanks_orders_and_stops(plan, tmp_path):
    plan.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert [title for title in ("Tank levels", "Orders", "What transitions cost") if title not in page] == []
