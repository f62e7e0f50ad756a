"""One CPI: find its targets in the clutter learnt so far, then learn from the rest."""

from dataclasses import replace

import numpy as np

from immle.array.error import ArrayError, split_error
from immle.array.screening import Screened
from immle.detection.starts import Starts
from immle.detection.verdict import Verdict
from immle.results import Health, Result
from immle.streaming import audit
from immle.streaming.carry import carried_on
from immle.streaming.memory import Learnt
from immle.streaming.plan import Plan
from immle.streaming.report import targets_of
from immle.streaming.scan import Scan

_MOST_TARGETS = 64  # in one range cell
_DEAD_CPIS = 3  # other dead channels must last this long before the clutter is learnt afresh


def measure(
    plan: Plan, past: Learnt, screened: Screened, count: int | None, ranged: bool
) -> tuple[Learnt, Result]:
    """Estimate the targets of one CPI. A given `count` is that of all cells together."""
    cells, pulses, channels = screened.data.shape
    if cells == 1 and count and count > (most := min(2 * pulses * channels // 3, _MOST_TARGETS)):
        raise ValueError(f"num_targets is {count}, but at most {most} can be fitted to these samples")
    if past.models and screened.dead != past.dead:
        learnt, result = measure(plan, Learnt(cpis=past.cpis), screened, count, ranged)
        is_lasting = past.other_dead + 1 >= _DEAD_CPIS
        kept = learnt if is_lasting else past._replace(other_dead=past.other_dead + 1)
        return kept, replace(result, warm=True)

    scan = Scan(plan, past, screened, count)
    learnt, verdict = carried_on(scan, past, screened.dead), scan.verdict
    passes, converged, cut_short = 0, True, False
    for found in scan.findings.values():
        passes, converged = passes + found.passes, converged and found.converged
        cut_short = cut_short or found.cut_short
    unmet = bool(count and np.count_nonzero(verdict.passes & verdict.distinct) < count)
    if plan.lone and scan.taught and not cut_short and audit.is_due(scan.models[0].status.age, unmet):

        def cold_start(starts: Starts) -> audit.Attempt:
            fresh = Learnt(cpis=past.cpis, starts=starts, statics=past.statics)
            again = Scan(plan, fresh, screened, count)
            return audit.Attempt(carried_on(again, fresh, screened.dead), again.verdict.targets)

        learnt = audit.audited(audit.Attempt(learnt, verdict.targets), scan.stretches[0], cold_start)

    middle = sorted(scan.findings)[len(scan.findings) // 2]
    return learnt, Result(
        targets_of(scan, count, ranged),
        (),
        scan.stretches[middle].describe(scan.models[middle]),
        bool(past.models),
        converged,
        passes,
        Health(plan.unexpected(screened.dead), 0.0, _misfit(learnt.array_error, verdict, plan)),
        cut_short,
    )


def _misfit(error: ArrayError, verdict: Verdict, plan: Plan) -> float | None:
    """Return the array's error, or what it takes to split most strong reflectors into several targets."""
    misfit, targets = error.misfit(), verdict.targets
    if misfit is None or not np.count_nonzero(targets["coherent_power"] > 0.5 * targets["power"]):
        return misfit
    lines = verdict.passes & targets["is_line"]
    columns = (targets[name][lines] for name in ("cell", "place", "power"))
    return max(misfit, split_error(plan.geometry.manifold, *columns))
