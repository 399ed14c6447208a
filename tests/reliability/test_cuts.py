from itertools import product

import pytest

from ipsc.core.run import Run
from ipsc.reliability.cuts import CutGenerator
from ipsc.reliability.master import DesignMaster
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import all_options, only
from ipsc.solvers.linear.milp import solve_program
from tests.reliability.plants import random_plant


@pytest.mark.parametrize("seed", range(8))
def test_every_ceiling_is_above_every_design_and_meets_its_own(seed):
    problem, run = random_plant(seed, periods=4), Run()
    open_options, master = all_options(problem), DesignMaster(problem, run)
    designs = [dict(zip(open_options, options, strict=True)) for options in product(*open_options.values())]
    cut_generator, relaxed = CutGenerator(problem, master, run), []
    for design in designs:
        cut_generator.price(design, cut_generator.dates(design))
        relaxed.append(cut_generator.price(design).profit)
    for design, profit in zip(designs, relaxed, strict=True):
        assert master.bound_for(design) == pytest.approx(profit, abs=1e-5)
        exact = solve_program(Formulation(problem, only(design), run).program, run)
        assert exact.status == "infeasible" or exact.objective <= profit + 1e-5
