"""What a user should know about a unit's transitions, in sentences."""

from ipsc.core.text import listed
from ipsc.integration.transitions.frontier import Pair
from ipsc.integration.transitions.store import TransitionStore

MOST_PAIRS_NAMED = 20
MOST_REASONS_GIVEN = 4


def transition_notes(store: TransitionStore, time_unit: str) -> list[str]:
    """The pairs that were left out or solved more finely than the case asks, and how transitions end."""
    reactor, frontiers = store.grades.reactor, store.frontiers
    limit = f"{reactor.max_transition:g} {time_unit}"
    findings = {
        f"Left out, as no transition within max_transition = {limit} was found": store.pairs("unreachable"),
        "Left out after their NLPs failed or their moves failed the replay, so a better plan may use them": (
            store.pairs("abandoned")
        ),
        "Held nearer to the grade than the case asks, as the product left its band in a re-simulation": [
            pair for pair, frontier in frontiers.items() if frontier.refinement.tightenings
        ],
        "Solved on a finer mesh, as the case's failed its re-simulation": [
            pair for pair, frontier in frontiers.items() if frontier.refinement.mesh_level
        ],
    }
    notes = [*_notes_on_ends(store), *store.dispatcher.notes, *(store.file.notes if store.file else ())]
    for finding, pairs in findings.items():
        if pairs:
            notes.append(f"{finding}: {listed(_named(store, pairs), MOST_PAIRS_NAMED)}.")
    return notes


def why_no_plan(store: TransitionStore) -> list[str]:
    """For a solve that ends with no plan: which transitions are missing, why, and what to change."""
    unit, frontiers = store.grades.reactor.place, store.frontiers
    unsolved = [pair for pair, frontier in frontiers.items() if frontier.pieces and not frontier.points]
    loosen = f"set a larger {unit}.end_tolerance"
    causes = (
        (
            store.pairs("unreachable"),
            "Out of reach",
            f"Raise {unit}.max_transition, widen the bounds on inputs and states, or {loosen}.",
        ),
        (
            [*store.pairs("abandoned"), *(pair for pair in unsolved if frontiers[pair].reason)],
            "Not solved",
            f"Give the variables guesses and bounds, use more collocation.elements, or {loosen}.",
        ),
        (
            [pair for pair in unsolved if not frontiers[pair].reason],
            "Not yet solved when the search ended",
            "Allow more time.",
        ),
    )
    notes = []
    for pairs, cause, cure in causes:
        # Start-ups and first moves come first, since no plan can do without them.
        pairs = sorted(pairs, key=lambda pair: pair[0] < store.grades.count)
        reasons = [frontiers[pair].reason for pair in pairs]
        described = [
            f"{name} ({reason})" if reason else name
            for pair, reason in zip(pairs, reasons, strict=True)
            for name in _named(store, [pair])
        ]
        if described:
            notes.append(f"{cause}: {listed(described, MOST_REASONS_GIVEN, '; ')}. {cure}")
    return notes


def _notes_on_ends(store: TransitionStore) -> list[str]:
    grades, reactor, notes = store.grades, store.grades.reactor, []
    if grades.end_tolerance and reactor.end_tolerance is None:
        notes.append(
            f"Transitions end within {100 * grades.end_tolerance:g}% of each state's size, since the inputs cannot "
            f"bring every state exactly to its steady value. Set {reactor.place}.end_tolerance to choose another limit."
        )
    if reactor.min_run == 0 and any(reactor.bands.values()):
        notes.append(
            f"The quality bands shorten no transition, since {reactor.place}.min_run = 0 leaves no time to settle "
            "inside them."
        )
    return notes


def _named(store: TransitionStore, pairs: list[Pair]) -> list[str]:
    names = store.grades.names
    return list(dict.fromkeys(f"{names[origin]} to {names[product]}" for origin, product in pairs))
