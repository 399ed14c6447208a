"""The bundled whole plants of kind `ipsc`, beside the textbook model."""

from functools import partial

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial
from tests.integration.textbook_model import solve_textbook_model

TEXTBOOK, TEXTBOOK_SECONDS = "textbook model on HiGHS", 90
POLYMER = "`polymer-plant`"
OTHERS = ("two-lines", "two-reactors", "drawn-tanks", "wheel", "reactor-plant")


def textbook(case: str, seconds: float) -> Answer:
    """The model of Liu, Pinto and Papageorgiou, to the same gap as ours."""
    profit, bound, is_proved = solve_textbook_model(ipsc.load(case), seconds, gap=1e-6)
    gap = None if profit is None else abs(bound - profit) / abs(profit)
    return Answer(profit, "optimal" if is_proved else "time_limit", gap)


SUITE = Suite(
    title="Whole plants",
    about="Bundled cases with orders, several units, tanks and floating maintenance, solved to a gap of 1e-6. The "
    "baseline is the model of Liu, Pinto and Papageorgiou, in `tests/integration/textbook_model.py`.",
    options="ipsc runs HiGHS on one core, without its restarts, four of its heuristics and most of its strong "
    "branching, and its own search on the other core. The baseline runs on one core with the defaults of HiGHS.",
    trials=[
        Trial(POLYMER, OURS, "ipsc solve polymer-plant --json", repeats=3),
        Trial(POLYMER, TEXTBOOK, partial(textbook, "polymer-plant", TEXTBOOK_SECONDS), limit=TEXTBOOK_SECONDS + 20),
        *(Trial(f"`{name}`", OURS, f"ipsc solve {name} --json") for name in OTHERS),
        Trial("`two-lines`", TEXTBOOK, partial(textbook, "two-lines", TEXTBOOK_SECONDS)),
    ],
    goals=[
        AtMost(POLYMER, "wall", 10),
        Faster(POLYMER, "wall", 10),
        *(AtMost(f"`{name}`", "wall", 3) for name in OTHERS),
    ],
)
