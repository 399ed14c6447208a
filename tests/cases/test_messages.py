"""The usual slips in a case get a message that says what to write instead."""

import pytest

import ipsc
from ipsc.cases.catalogue import bundled_cases
from ipsc.core.expressions import expression_faults

CASE = """format = 1
kind = "ipsc"
planning = { horizon = 168 }

[dynamics.parameters]
V = 800.0  # L
k = 1.5

[dynamics.states]
C = { rate = "Q/V*(2 - C) - k*C**2", min = 0.0, max = 2.0 }

[dynamics.inputs]
Q = { min = 20.0, max = 1500.0 }

[products]
Fine = { target = { C = 0.4 }, demand = 9000, price = 14 }
Rough = { target = { C = 1.0 }, demand = 9000, price = 4 }

[unit]
output = "Q*(2 - C)"
running_cost = "0.4*Q"
cold_start = { C = 0.0 }
min_run = 3.0
max_transition = 8.0
"""


def faults_of(tmp_path, *changes, text=CASE, **options):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.load(tmp_path / "case.toml", **options)
    return refusal.value.faults


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("np.exp(x)", "write exp(...) alone"),
        ("math.pi*x", "write pi alone"),
        ("np.power(x, 2)", "x**2"),
        ("POWER(x,2)", "x**2"),
        ("EXP(x)", "in lower case, as exp"),
        ("LN(x)", "use log"),
        ("LOG(x)", "log10"),
        ("IF(x > 1, 1, 0)", "if_else(condition, a, b)"),
        ("1 if x > 1 else 0", "if_else(condition, a, b)"),
        ("max(x; 1)", "comma between"),
        ("0.4x", "0.4*x"),
        ("1e-3 x", "1e-3*x"),
        ("k x", "k*x"),
        ("(1 + k)x", ")*x"),
        ("k(1 + x)", "k*(...)"),
        ("0,4*x", "write 0.4"),
        ("exp(0,05*x)", "write 0.05"),
        ("exp(0,5*x)", "write 0.5"),
        ("dx/dt = k*x", "only the right-hand side, k*x"),
        ("=k*x", "only the right-hand side, k*x"),
        ("lambda*x", "lambda_"),
        ("x\u00b2", "x**2"),
        ("x^2", "x**2"),
        ("(k*(x + 1)", "opens 2 brackets and closes 1"),
    ],
)
def test_an_expression_is_told_its_cure(text, cure):
    (fault,) = expression_faults("rate", text, ["x", "k"])
    assert cure in fault.message


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("800.0", "800 L", "write 800 alone"),
        ("demand = 9000", "demand = 9000 kg/h", "write 9000 alone"),
        ("price = 14", "price = $14", "without its currency"),
        ('"0.4*Q"', "0.4*Q", 'in quotes, as "0.4*Q"'),
        ('"Q*(2 - C)"', "Q*(2 - C)", 'in quotes, as "Q*(2 - C)"'),
        ("Fine =", "Extra Fine =", 'in quotes, as "Extra Fine"'),
        ("[products]", "[products.Extra Fine]", 'in quotes, as "Extra Fine"'),
        ("Fine =", "Grün =", 'in quotes, as "Grün"'),
        ("k = ", '"\u00b5" = 1\nk = ', "such as mu"),
        ("k = ", "lambda = 1\nk = ", "lambda_"),
        ("k = ", '"k 2" = 1\nk = ', "such as k_2"),
    ],
)
def test_a_line_is_told_its_cure(tmp_path, old, new, cure):
    (fault,) = faults_of(tmp_path, (old, new))
    assert cure in fault.message


def test_a_top_level_key_below_a_table_is_one_fault(tmp_path):
    text = CASE.replace("planning = { horizon = 168 }", "") + "planning = { horizon = 168 }\n"
    (fault,) = faults_of(tmp_path, text=text)
    assert (fault.place, "above the first [table]" in fault.message) == ("unit.planning", True)


def test_an_unreachable_target_is_listed_beside_the_other_faults(tmp_path):
    changes = ("C**2", "C^2"), ("min_run", "minrun"), ("9000, price = 14", "-1, price = 14"), ("C = 1.0", "C = 0.1")
    places = {fault.place for fault in faults_of(tmp_path, *changes)}
    assert places == {"dynamics.states.C.rate", "unit.minrun", "products.Fine.demand", "products.Rough.target"}


def test_a_misspelt_name_in_a_change_is_the_fault(tmp_path):
    in_a_setting = faults_of(tmp_path, settings={"products.fine.price": 18})
    in_a_scenario = faults_of(tmp_path, text=f"{CASE}[scenarios.dear]\nproducts.Fin.price = 18", scenario="dear")
    for (fault,) in (in_a_setting, in_a_scenario):
        assert "did you mean 'Fine'?" in fault.message
    with pytest.raises(ipsc.InputError, match="did you mean 'A'"):
        ipsc.load(bundled_cases()["cstr8"]).replace({"products.a.price": 18})


def test_a_new_entry_that_differs_only_in_case_gets_a_note():
    case = ipsc.load("cstr8")
    name = next(name for name in case.dynamics.parameters if name.swapcase() not in case.dynamics.parameters)
    (note,) = case.replace({f"dynamics.parameters.{name.swapcase()}": 1}).reading_notes
    assert f"To change '{name}' instead" in note
