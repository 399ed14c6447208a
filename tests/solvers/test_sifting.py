"""Sifting and branching, against plain solves of the whole program."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipsc.core.run import Run
from ipsc.solvers.linear import sifting, warm
from ipsc.solvers.linear.branching import BranchTree
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram
from ipsc.solvers.linear.sifting import NO_GROUP, SiftedProgram, Variants

JOBS, MACHINES = 5, 3
seeds = st.integers(0, 2**31)


class Assignment:
    """Each job goes to at most one machine. A machine must be opened, and its hours are limited."""

    def __init__(self, seed):
        draw = np.random.default_rng(seed)
        self.program = program = LinearProgram(sense="max")
        self.opened = [program.variable(upper=1, cost=-draw.uniform(5, 30), integer=True) for _ in range(MACHINES)]
        self.chosen = np.array(
            [
                [program.variable(upper=1, cost=draw.uniform(5, 30), integer=True) for _ in self.opened]
                for _ in range(JOBS)
            ]
        )
        self.hour_rows = [
            program.row(zip(column, draw.uniform(2, 9, JOBS), strict=True), upper=draw.uniform(7, 13))
            for column in self.chosen.T
        ]
        self.groups = np.full(len(program.cost) + JOBS, NO_GROUP)
        self.lazy_rows, self.done = [], []
        for job, row in enumerate(self.chosen):
            # The first job must be done, so the columns that are held at first allow no solution.
            self.done.append(program.variable(1 if job == 0 and seed % 2 else 0, 1, integer=True))
            program.equation([(self.done[-1], -1.0), *((column, 1.0) for column in row)])
            self.groups[row] = job
            self.lazy_rows += [
                program.row([(a, 1.0), (b, -1.0)], upper=0) for a, b in zip(row, self.opened, strict=True)
            ]

    def sifted(self):
        return SiftedProgram(self.program, self.groups, self.lazy_rows)


def sifted_bounds(program):
    bounds = [program.solve(Run()).bound]
    while program.sift():
        bounds.append(program.solve(Run()).bound)
    return bounds


@pytest.mark.parametrize("most_simplex_rows", [warm.MOST_SIMPLEX_ROWS, 0])
@settings(max_examples=15)
@given(seeds)
def test_every_bound_holds_and_the_last_is_the_optimum(most_simplex_rows, seed):
    case = Assignment(seed)
    optimum = solve_program(case.program.relaxed(), Run()).objective
    with pytest.MonkeyPatch.context() as patch:
        for module in (warm, sifting):
            patch.setattr(module, "MOST_SIMPLEX_ROWS", most_simplex_rows)
        bounds = sifted_bounds(case.sifted())
    assert min(bounds) == pytest.approx(optimum, rel=1e-6)
    assert bounds[-1] == pytest.approx(optimum, rel=1e-6)


def test_interior_point_method_stands_in_for_a_simplex_method_that_stalls(monkeypatch):
    monkeypatch.setattr(warm, "PIVOTS_PER_ROW", 0)
    monkeypatch.setattr(warm, "FEW_PIVOTS", 0)
    case = Assignment(2)
    program = warm.WarmProgram(case.program)
    assert program.solve(Run()).objective == pytest.approx(solve_program(case.program.relaxed(), Run()).objective)
    assert program.estimate() is not None, "the basis is there for the next solve"


@settings(max_examples=15)
@given(seeds)
def test_variants_take_the_place_of_a_column(seed):
    case, program = Assignment(seed), Assignment(seed).sifted()
    sifted_bounds(program)
    jobs, row = case.chosen[:, 0], case.hour_rows[0]
    costs = np.array(case.program.cost)[jobs]
    # On the first machine, each job may now be hurried: it earns 3 less, and takes an hour less.
    program.vary(
        Variants(np.tile(jobs, 2), np.r_[costs, costs - 3], np.full(2 * JOBS, row), np.repeat([0.0, -1.0], JOBS))
    )
    whole = case.program.without_rows([row])
    hurried = [whole.variable(cost=-3.0) for _ in jobs]
    _, columns, hours, most = list(case.program.rows())[row]
    whole.row([*zip(columns, hours, strict=True), *((column, -1.0) for column in hurried)], upper=most)
    for column, job in zip(hurried, jobs, strict=True):
        whole.row([(column, 1.0), (job, -1.0)], upper=0.0)
    assert sifted_bounds(program)[-1] == pytest.approx(solve_program(whole.relaxed(), Run()).objective, rel=1e-6)


@settings(max_examples=10)
@given(seeds)
def test_tree_finds_the_optimum_with_a_rule_that_only_its_cuts_know(seed):
    case, best, bounds = Assignment(seed), [-math.inf], []
    rule = [(case.opened[0], 1.0), (case.opened[1], -1.0)]

    def separate(values):
        return [rule] if values[case.opened[0]] > values[case.opened[1]] + 1e-6 else []

    tree = BranchTree(case.sifted(), [case.opened + case.done, case.chosen.ravel()], separate, math.inf)
    while found := tree.search(lambda: best[-1], Run()):
        assert tree.is_whole(found)
        best.append(max(best[-1], found.objective))
        bounds.append(tree.bound)
        tree.close()
    case.program.row(rule, upper=0.0)
    optimum = solve_program(case.program, Run(gap=1e-9)).objective
    assert best[-1] == pytest.approx(optimum, abs=1e-5)
    assert tree.bound == pytest.approx(optimum, abs=1e-5)
    assert min(bounds) >= optimum - 1e-5


def test_stopped_tree_keeps_the_bound_of_its_open_nodes():
    case, run = Assignment(4), Run()
    tree = BranchTree(case.sifted(), [case.opened + case.done, case.chosen.ravel()], lambda _: [], math.inf)
    assert tree.search(lambda: -math.inf, run, lambda _: tree.nodes == 3 and run.interrupt.set()) is None
    assert math.inf > tree.bound >= solve_program(case.program, Run()).objective
