"""What a unit may do: batches, holds, cleaning, maintenance, wear and service."""

from collections import defaultdict

from ipsc.scheduling.network.draft import Draft, Slot
from ipsc.solvers.linear.program import Sum


def running_batches(draft: Draft) -> None:
    """A batch under way goes on with its delays and losses, or is terminated now: later would never be better."""
    for unit, status in draft.state.units.items():
        if (job := status.job) is None or job.activity != "batch":
            continue
        recipe, origin = draft.layout.recipes[job.task, unit], job.start + draft.layout.grid.up(job.delay)
        goes_on, size = draft.choice("goes_on", (unit,)), draft.amount("running_size", (unit,))
        ends = draft.choice("terminates", (unit,), allowed=draft.policy.termination)
        draft.rule("go_on_or_terminate", (unit,), [(goes_on, 1), (ends, 1)], 1, 1)
        draft.rule("running_batch_size", (unit,), [(size, 1), (goes_on, -job.size)], 0, 0)
        to_come = [release for release in recipe.releases if release.after > job.done]
        outputs = [(origin + after, material, share * (1 - job.loss)) for after, material, share in to_come]
        draft.add_slot(Slot(recipe, draft.now, origin + recipe.steps, goes_on, size, outputs, new=False))
        downtime = draft.layout.grid.up(draft.problem.units[unit].termination_downtime)
        draft.occupy(unit, draft.now, draft.now + downtime, ends)
        draft.costs.append((ends, recipe.what.termination_cost))


def new_batches(draft: Draft) -> None:
    """Batches end within the horizon, and none starts before its inputs can be there."""
    first_supplies = draft.first_supplies()
    for recipe in draft.layout.recipes.values():
        terms, first = recipe.terms, draft.first_start(recipe, first_supplies)
        smallest = f"tasks.{recipe.task}.units.{recipe.unit}.min_batch = {terms.min_batch:g}"
        for start in range(draft.now, draft.end - recipe.steps + 1):
            key = recipe.task, recipe.unit, start
            runs, size = draft.choice("starts", key, allowed=start >= first), draft.amount("size", key, terms.max_batch)
            draft.rule("largest_batch", key, [(size, 1), (runs, -terms.max_batch)], most=0)
            if terms.min_batch:
                draft.rule("smallest_batch", key, [(size, 1), (runs, -terms.min_batch)], least=0, words=smallest)
            outputs = [(start + after, material, share) for after, material, share in recipe.releases]
            draft.add_slot(Slot(recipe, start, start + recipe.steps, runs, size, outputs))
            for material, share in recipe.what.consumes.items():
                draft.gained[material, start].append((size, -share))
            draft.costs += [(runs, terms.fixed_cost), (size, terms.variable_cost + recipe.feed_cost)]


def holds_block_the_unit(draft: Draft, unit: str) -> None:
    """A hold follows a batch's end without a gap. It belongs to that task, so that cleaning starts after it."""
    status, holds = draft.state.units[unit], draft.problem.units[unit].holds
    ending: dict[tuple[str, int], Sum] = defaultdict(list)
    for slot in draft.slots[unit]:
        ending[slot.recipe.task, slot.end].append((slot.runs, -1))
    for recipe in draft.layout.recipes_on(unit):
        if not any(release.material in holds for release in recipe.releases) and recipe.task != status.made_by:
            continue
        before: Sum = []
        for point in draft.points:
            key, filled = (recipe.task, unit, point), bool(status.contents) and status.made_by == recipe.task
            holding = draft.choice("holding", key, allowed=point > draft.now or filled)
            if point > draft.now:
                draft.rule("hold_follows_batch", key, [(holding, 1), *before, *ending[recipe.task, point]], most=0)
            draft.occupy(unit, point, point + 1, holding)
            draft.costs.append((holding, draft.problem.units[unit].hold_cost * (point < draft.end)))
            before = [(holding, -1)]


def hold_only_what_was_made(draft: Draft, unit: str, material: str) -> None:
    """Gupta's equation 88 lets a unit hold more than it made; here the amount can only grow by the unit's output."""
    status, holding = draft.state.units[unit], draft.columns["holding"]
    present = status.contents.get(material, 0.0)
    largest: dict[str, float] = defaultdict(float, {status.made_by: present})
    made: dict[int, Sum] = defaultdict(list)
    for slot in draft.slots[unit]:
        for point, output, share in slot.outputs:
            if output == material and point == slot.end:
                made[point].append((slot.size, -share))
                largest[slot.recipe.task] = max(largest[slot.recipe.task], share * slot.recipe.terms.max_batch)
    before: Sum = []
    for point in draft.points:
        key = unit, material, point
        held = draft.amount("held", key)
        draft.rule("hold_what_was_made", key, [(held, 1), *before, *made[point]], most=0 if before else present)
        room = [(holding[task, unit, point], -most) for task, most in largest.items() if most]
        draft.rule("held_needs_a_hold", key, [(held, 1), *room], most=0)
        draft.gained[material, point].append((held, -1))
        draft.gained[material, point + 1].append((held, 1))
        before = [(held, -1)]
    draft.earnings.append((held, draft.problem.materials[material].final_value))


def cleaning_between_tasks(draft: Draft, unit: str) -> None:
    """Work in one step rules out other work `gap` steps on. These cliques replace Davies's big-M rows 4.12 and 4.13."""
    cleaning = draft.layout.cleaning[unit]
    working: dict[tuple[str, int], Sum] = defaultdict(list)
    starting: dict[tuple[str, int], Sum] = defaultdict(list)
    for slot in draft.slots[unit]:
        starting[slot.recipe.task, slot.start] += [(slot.runs, 1)] * slot.new
        for point in draft.span(slot.start, slot.end):
            working[slot.recipe.task, point].append((slot.runs, 1))
    for (task, place, point), holding in draft.columns["holding"].items():
        if place == unit:
            working[task, point].append((holding, 1))
    for gap in range(min(max(cleaning.values()), draft.end - draft.now)):
        for group, (earlier, later) in enumerate(_too_close(cleaning, gap).items()):
            for point in range(draft.now + gap + 1, draft.end):
                terms = [term for task in earlier for term in working[task, point - gap - 1]]
                # A task that needs cleaning after itself may of course go on working.
                terms += [term for task in later for term in (starting if task in earlier else working)[task, point]]
                draft.rule("cleaning", (unit, gap, group, point), terms, most=1, words=f"the times in cleaning.{unit}")


def _too_close(cleaning: dict[tuple[str, str], int], gap: int) -> dict[tuple[str, ...], list[str]]:
    """Groups of tasks, each with the tasks that may follow none of them after only `gap` idle steps."""
    earlier: dict[str, list[str]] = defaultdict(list)
    for (before, after), steps in cleaning.items():
        if steps > gap:
            earlier[after].append(before)
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for after, tasks in earlier.items():
        groups[tuple(tasks)].append(after)
    return groups


def maintenance_in_its_window(draft: Draft) -> None:
    for entry, window in enumerate(draft.layout.windows):
        if entry in draft.state.maintenance_begun or window.earliest > draft.end:
            continue
        latest, options = max(window.latest, draft.now), []
        for start in draft.span(max(window.earliest, draft.now), (draft.end if draft.policy.elastic else latest) + 1):
            options.append((begins := draft.choice("maintains", (entry, start)), 1.0))
            draft.occupy(window.unit, start, start + window.steps, begins)
            draft.breaches.append((begins, max(0, start - latest)))
        if draft.policy.elastic:
            options.append((put_off := draft.choice("puts_off", (entry,)), 1.0))
            draft.breaches.append((put_off, max(0, draft.end + 1 - latest)))
        work = draft.problem.maintenance[entry]
        words = f"maintenance[{entry}] of {work.unit} starts from {work.earliest:g} to {work.latest:g}"
        draft.rule("maintenance_window", (entry,), options, float(latest <= draft.end), 1, words)


def wear_until_serviced(draft: Draft, unit: str) -> None:
    """`worn` is the capacity that a batch starting at a time point lacks. It may exceed the whole capacity, which
    then only rules batches out, where Gupta's equation 74 makes the model infeasible."""
    status, recipes = draft.state.units[unit], draft.layout.recipes_on(unit)
    if not status.worn and not any(recipe.terms.wear for recipe in recipes):
        return
    most = max(status.worn, *(recipe.terms.max_batch * max(1, recipe.terms.wear) for recipe in recipes), 0)
    # Nothing starts before a service under way has ended.
    worn_now = 0.0 if status.job and status.job.activity == "service" else status.worn
    starting: dict[int, list[Slot]] = defaultdict(list)
    for slot in draft.slots[unit]:
        starting[slot.start] += [slot] * slot.new
    service_ending = _services(draft, unit)
    before: Sum = []
    for point in range(draft.now, draft.end):
        key = unit, point
        worn = draft.amount("worn", key, most)
        restored = [(service_ending[point], most)] if point in service_ending else []
        draft.rule("wear_adds_up", key, [(worn, 1), *before, *restored], least=0 if before else worn_now)
        sizes = [(slot.size, 1.0) for slot in starting[point]]
        smaller = [(slot.runs, most - slot.recipe.terms.max_batch) for slot in starting[point]]
        draft.rule("worn_capacity", key, [(worn, 1), *sizes, *smaller], most=most, words=f"the wear of {unit}")
        before = [(worn, -1.0), *((slot.size, -slot.recipe.terms.wear) for slot in starting[point])]


def _services(draft: Draft, unit: str) -> dict[int, int]:
    """The columns of the possible services, by their ends."""
    if (service := draft.problem.units[unit].service) is None:
        return {}
    steps, by_end = draft.layout.service_steps[unit], {}
    for start in range(draft.now, draft.end - steps):
        column = by_end[start + steps] = draft.choice("services", (unit, start))
        draft.occupy(unit, start, start + steps, column)
        draft.costs.append((column, service.fixed_cost))
    return by_end


def one_thing_at_a_time(draft: Draft) -> None:
    for (unit, point), terms in draft.occupied.items():
        draft.rule("one_thing_at_a_time", (unit, point), terms, most=float(point >= draft.free_from(unit)))
