from itertools import product

import pytest

from ipsc.core.run import Run
from ipsc.reliability.ceilings import Pricer
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import only, whole_offer
from ipsc.reliability.shortlist import Shortlist
from ipsc.solvers.linear.milp import solve_program
from tests.reliability.plants import random_plant


@pytest.mark.parametrize("seed", range(8))
def test_every_ceiling_is_above_every_design_and_meets_its_own(seed):
    problem, run = random_plant(seed, periods=4), Run()
    offer, shortlist = whole_offer(problem), Shortlist(problem, run)
    designs = [dict(zip(offer, options, strict=True)) for options in product(*offer.values())]
    pricer, relaxed = Pricer(problem, shortlist, run), []
    for design in designs:
        pricer.price(design, pricer.calendar(design))
        relaxed.append(pricer.price(design).profit)
    for design, profit in zip(designs, relaxed, strict=True):
        assert shortlist.ceiling_over(design) == pytest.approx(profit, abs=1e-5)
        exact = solve_program(Formulation(problem, only(design), run).program, run)
        assert exact.status == "infeasible" or exact.objective <= profit + 1e-5
