"""Small linear programs for the tests of every solver."""

import random

from ipsc.solvers.linear.program import LinearProgram


def knapsack(seed):
    draw = random.Random(seed)
    program = LinearProgram(sense="max", offset=3.0)
    items = [program.variable(0, 1, draw.uniform(1, 9), integer=True) for _ in range(8)]
    program.row([(item, draw.uniform(1, 9)) for item in items], upper=17)
    return program


def market_split():
    """Far too hard to prove, while solutions come at once."""
    draw = random.Random(1)
    program = LinearProgram()
    items = [program.variable(0, 1, integer=True) for _ in range(50)]
    for _ in range(6):
        terms = [(item, draw.randrange(100)) for item in items]
        slack = [(program.variable(cost=1), sign) for sign in (1, -1)]
        program.equation(terms + slack, sum(weight for _, weight in terms) // 2)
    return program
