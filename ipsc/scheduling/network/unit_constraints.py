"""What a unit may do: batches, holds, cleaning, maintenance, wear and service.

The symbols are i for a task, u for a unit, m for a material and t for a time point.
"""

from collections import defaultdict
from collections.abc import Sequence

from ipsc.scheduling.network.formulation import Candidate, Formulation
from ipsc.scheduling.network.stepped import Recipe
from ipsc.solvers.linear.program import Sum


def running_batches(model: Formulation) -> None:
    """goes_on[u] + terminates[u] = 1, and running_size[u] = the size of the batch under way * goes_on[u].

    The batch goes on with its delays and losses, or is terminated now. To terminate it later would never be better.
    """
    for unit, status in model.state.units.items():
        if (job := status.job) is None or job.activity != "batch":
            continue
        recipe, origin = model.plant.recipes[job.task, unit], job.start + model.plant.grid.up(job.delay)
        goes_on, size = model.binary("goes_on", (unit,)), model.variable("running_size", (unit,))
        ends = model.binary("terminates", (unit,), allowed=model.policy.termination)
        model.row("go_on_or_terminate", (unit,), [(goes_on, 1), (ends, 1)], 1, 1)
        model.row("running_batch_size", (unit,), [(size, 1), (goes_on, -job.size)], 0, 0)
        to_come = [output for output in recipe.outputs if output.after > job.done]
        outputs = [(origin + after, material, share * (1 - job.loss)) for after, material, share in to_come]
        end = origin + recipe.steps
        model.add_candidate(Candidate(recipe, model.now, end, goes_on, size, outputs, range(model.now, end), new=False))
        downtime = model.plant.grid.up(model.problem.units[unit].termination_downtime)
        model.occupy(unit, model.now, model.now + downtime, ends)
        model.costs.append((ends, recipe.what.termination_cost))


def new_batches(model: Formulation) -> None:
    """min_batch * starts[i,u,t] <= size[i,u,t] <= max_batch * starts[i,u,t].

    Batches end within the horizon. None starts in a break, before its release date, or before its inputs can be there.
    """
    first_supplies = model.first_supplies()
    for recipe in model.plant.recipes.values():
        terms, first = recipe.terms, model.first_start(recipe, first_supplies)
        smallest = f"tasks.{recipe.task}.units.{recipe.unit}.min_batch = {terms.min_batch:g}"
        for start in _possible_starts(model, recipe):
            working = model.plant.calendars[recipe.unit].working_steps(start, recipe.steps)
            key = recipe.task, recipe.unit, start
            runs, size = (
                model.binary("starts", key, allowed=start >= first),
                model.variable("size", key, upper=terms.max_batch),
            )
            model.row("largest_batch", key, [(size, 1), (runs, -terms.max_batch)], upper=0)
            if terms.min_batch:
                model.row("smallest_batch", key, [(size, 1), (runs, -terms.min_batch)], lower=0, words=smallest)
            outputs = [(working[after - 1] + 1, material, share) for after, material, share in recipe.outputs]
            model.add_candidate(Candidate(recipe, start, working[-1] + 1, runs, size, outputs, working))
            for material, share in recipe.what.consumes.items():
                model.gained[material, start].append((size, -share))
            model.costs += [(runs, terms.fixed_cost), (size, terms.variable_cost + recipe.feed_cost)]


def _possible_starts(model: Formulation, recipe: Recipe) -> Sequence[int]:
    calendar = model.plant.calendars[recipe.unit]
    if not calendar.breaks:
        return range(model.now, model.end - recipe.steps + 1)
    return calendar.allows(min(recipe.steps, model.end + 1)).nonzero()[0].tolist()


def holds_block_the_unit(model: Formulation, unit: str) -> None:
    """holding[i,u,t] <= holding[i,u,t-1] + the batches of i that end on u at t.

    A hold occupies the unit. It belongs to the task, so that cleaning starts after it.
    """
    status, holds = model.state.units[unit], model.problem.units[unit].holds
    ending: dict[tuple[str, int], Sum] = defaultdict(list)
    for batch in model.candidates[unit]:
        ending[batch.recipe.task, batch.end].append((batch.runs, -1))
    for recipe in model.plant.recipes_on(unit):
        if not any(output.material in holds for output in recipe.outputs) and recipe.task != status.made_by:
            continue
        before: Sum = []
        for point in model.points:
            key, filled = (recipe.task, unit, point), bool(status.contents) and status.made_by == recipe.task
            holding = model.binary("holding", key, allowed=point > model.now or filled)
            if point > model.now:
                model.row("hold_follows_batch", key, [(holding, 1), *before, *ending[recipe.task, point]], upper=0)
            model.occupy(unit, point, point + 1, holding)
            if point < model.end:
                model.costs.append((holding, model.problem.units[unit].hold_cost))
            before = [(holding, -1)]


def hold_only_what_was_made(model: Formulation, unit: str, material: str) -> None:
    """held[u,m,t] <= held[u,m,t-1] + what u gives of m at t, and held[u,m,t] = 0 unless u is holding.

    Gupta's equation 88 lets a unit hold more than it made. Here the amount can only grow by the unit's output.
    """
    status, holding = model.state.units[unit], model.columns["holding"]
    present = status.contents.get(material, 0.0)
    largest: dict[str, float] = defaultdict(float, {status.made_by: present})
    made: dict[int, Sum] = defaultdict(list)
    for batch in model.candidates[unit]:
        for point, output, share in batch.outputs:
            if output == material and point == batch.end:
                made[point].append((batch.size, -share))
                largest[batch.recipe.task] = max(largest[batch.recipe.task], share * batch.recipe.terms.max_batch)
    before: Sum = []
    for point in model.points:
        key = unit, material, point
        held = model.variable("held", key)
        model.row("hold_what_was_made", key, [(held, 1), *before, *made[point]], upper=0 if before else present)
        room = [(holding[task, unit, point], -most) for task, most in largest.items() if most]
        model.row("held_needs_a_hold", key, [(held, 1), *room], upper=0)
        model.gained[material, point].append((held, -1))
        model.gained[material, point + 1].append((held, 1))
        before = [(held, -1)]
    model.earnings.append((held, model.problem.materials[material].final_value))


def cleaning_between_tasks(model: Formulation, unit: str) -> None:
    """working[earlier tasks, t - gap - 1] + working[later tasks, t] <= 1, where they need more cleaning than `gap`.

    These cliques replace Davies's big-M constraints 4.12 and 4.13.
    """
    cleaning = model.plant.cleaning[unit]
    working: dict[tuple[str, int], Sum] = defaultdict(list)
    starting: dict[tuple[str, int], Sum] = defaultdict(list)
    for batch in model.candidates[unit]:
        if batch.new:
            starting[batch.recipe.task, batch.start].append((batch.runs, 1))
        for point in model.span(batch.start, batch.end):
            working[batch.recipe.task, point].append((batch.runs, 1))
    for (task, place, point), holding in model.columns["holding"].items():
        if place == unit:
            working[task, point].append((holding, 1))
    for gap in range(min(max(cleaning.values()), model.end - model.now)):
        for group, (earlier, later) in enumerate(_too_close(cleaning, gap).items()):
            for point in range(model.now + gap + 1, model.end):
                terms = [term for task in earlier for term in working[task, point - gap - 1]]
                # A task that needs cleaning after itself may of course go on working.
                terms += [term for task in later for term in (starting if task in earlier else working)[task, point]]
                model.row("cleaning", (unit, gap, group, point), terms, upper=1, words=f"the times in cleaning.{unit}")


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


def changeovers(model: Formulation, unit: str) -> Sum:
    """The cleaning time between successive batches on the unit, as a flow through the task that it ran last.

        sum over a of changeover[u,a,b,t] <= starts[b,u,t], and what is left of the start is the unit's first batch
        ran_last[u,a,t] = ran_last[u,a,t-1] - sum over b of changeover[u,a,b,t] + starts[a,u,t]
        sum over b of changeover[u,a,b,t] <= ran_last[u,a,t-1]
        sum over a of ran_last[u,a,t] <= 1

    By the last constraint there is only one first batch, so every later start takes a changeover.
    """
    tasks, starts = [recipe.task for recipe in model.plant.recipes_on(unit)], model.columns["starts"]
    before: dict[str, int] = {}
    time: Sum = []
    for point in range(model.now, model.end):
        starting = {task: starts[task, unit, point] for task in tasks if (task, unit, point) in starts}
        if not starting:
            continue
        changes = {(a, b): model.variable("changeover", (unit, a, b, point), upper=1) for a in before for b in starting}
        time += [(column, model.plant.cleaning[unit].get(pair, 0) * model.step) for pair, column in changes.items()]
        for b, start in starting.items():
            arriving = [(changes[a, b], 1.0) for a in before]
            model.row("changeover_needs_a_start", (unit, b, point), [*arriving, (start, -1)], upper=0)
        ran_last = {task: model.variable("ran_last", (unit, task, point), upper=1) for task in tasks}
        for a, column in ran_last.items():
            used_up: Sum = []
            if before:
                used_up = [(before[a], -1.0), *((changes[a, b], 1.0) for b in starting)]
                model.row("changeover_from_the_last_task", (unit, a, point), used_up, upper=0)
            started = [(starting[a], -1.0)] if a in starting else []
            model.row("last_task", (unit, a, point), [(column, 1), *used_up, *started], 0, 0)
        model.row("one_last_task", (unit, point), [(column, 1) for column in ran_last.values()], upper=1)
        before = ran_last
    return time


def maintenance_in_its_window(model: Formulation) -> None:
    """sum of maintains[entry,t] over the window = 1, or <= 1 if the window closes after the horizon."""
    for entry, window in enumerate(model.plant.maintenance):
        if entry in model.state.maintenance_begun or window.earliest > model.end:
            continue
        latest, options = max(window.latest, model.now), []
        last_start = model.end if model.policy.elastic else latest
        for start in model.span(max(window.earliest, model.now), last_start + 1):
            options.append((begins := model.binary("maintains", (entry, start)), 1.0))
            model.occupy(window.unit, start, start + window.steps, begins)
            model.breaches.append((begins, max(0, start - latest)))
        if model.policy.elastic:
            options.append((put_off := model.binary("puts_off", (entry,)), 1.0))
            model.breaches.append((put_off, max(0, model.end + 1 - latest)))
        work = model.problem.maintenance[entry]
        words = f"maintenance[{entry}] of {work.unit} starts from {work.earliest:g} to {work.latest:g}"
        model.row("maintenance_window", (entry,), options, float(latest <= model.end), 1, words)


def wear_until_serviced(model: Formulation, unit: str) -> None:
    """worn[u,t] >= worn[u,t-1] + wear * size[i,u,t-1] unless a service ends, and size[i,u,t] <= max_batch - worn[u,t].

    The second constraint holds only for a batch that starts. So `worn` may exceed the whole capacity, which rules
    batches out, where Gupta's equation 74 makes the model infeasible.
    """
    status, recipes = model.state.units[unit], model.plant.recipes_on(unit)
    if not status.worn and not any(recipe.terms.wear for recipe in recipes):
        return
    most = max(status.worn, *(recipe.terms.max_batch * max(1, recipe.terms.wear) for recipe in recipes), 0)
    # Nothing starts before a service under way has ended.
    worn_now = 0.0 if status.job and status.job.activity == "service" else status.worn
    starting: dict[int, list[Candidate]] = defaultdict(list)
    for batch in model.candidates[unit]:
        if batch.new:
            starting[batch.start].append(batch)
    service_ending = _services(model, unit)
    before: Sum = []
    for point in range(model.now, model.end):
        key = unit, point
        worn = model.variable("worn", key, upper=most)
        restored = [(service_ending[point], most)] if point in service_ending else []
        model.row("wear_adds_up", key, [(worn, 1), *before, *restored], lower=0 if before else worn_now)
        sizes = [(batch.size, 1.0) for batch in starting[point]]
        smaller = [(batch.runs, most - batch.recipe.terms.max_batch) for batch in starting[point]]
        model.row("worn_capacity", key, [(worn, 1), *sizes, *smaller], upper=most, words=f"the wear of {unit}")
        before = [(worn, -1.0), *((batch.size, -batch.recipe.terms.wear) for batch in starting[point])]


def _services(model: Formulation, unit: str) -> dict[int, int]:
    """The columns of the possible services, by their ends."""
    if (service := model.problem.units[unit].service) is None:
        return {}
    steps, by_end = model.plant.service_steps[unit], {}
    for start in range(model.now, model.end - steps):
        column = by_end[start + steps] = model.binary("services", (unit, start))
        model.occupy(unit, start, start + steps, column)
        model.costs.append((column, service.fixed_cost))
    return by_end


def one_thing_at_a_time(model: Formulation) -> None:
    """The batches, holds, services and maintenance that occupy u in step t <= 1, or <= 0 while u is down."""
    for (unit, point), terms in model.occupied.items():
        model.row("one_thing_at_a_time", (unit, point), terms, upper=float(point >= model.free_from(unit)))
