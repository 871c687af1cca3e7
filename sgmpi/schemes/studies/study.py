"""A study from start to end: the program that rank 0 follows."""

from pathlib import Path

from sgmpi.base import notices
from sgmpi.model.case import Case
from sgmpi.parallel.forecast import Policy
from sgmpi.parallel.manager import Manager
from sgmpi.results import study_file
from sgmpi.results.result import from_rows
from sgmpi.results.study_file import StudyResult
from sgmpi.schemes.probes.cautions import cautions
from sgmpi.schemes.runs import bookkeeping
from sgmpi.schemes.studies import convergence, optimal_sets, timings
from sgmpi.schemes.studies.convergence import Row
from sgmpi.schemes.studies.design import Design, design, labels


def run_study(case: Case, manager: Manager, output: Path, resume: bool) -> StudyResult:
    plan = design(case)
    manager.policy = policy(case, plan)
    names = ("surpluses", "sets") if plan.box else ("errors", "rates")
    csv_files = study_file.csv_paths(output, names)
    with bookkeeping.running(case, manager, output, resume, also=csv_files):
        manager.check_memory(plan.requests)
        times = timings.solve_and_time(plan, manager) if plan.table.type == "cost" else []
        manager.solve(plan.requests)
        bookkeeping.warn_of_fallbacks(manager)
        warnings = []
        if plan.box:
            tables = optimal_sets.rows(plan, manager)
        else:
            errors = convergence.error_rows(plan, manager)
            for row, columns in zip(errors, times, strict=False):
                row |= columns
            tables = errors, convergence.rate_rows(plan, errors)
            warnings += convergence.warnings(errors)
            finest = {(m.case, m.scheme): m for m in plan.members}.values()
            warnings += dict.fromkeys(w for m in finest for w in cautions(m.case, m.combination))
        for warning in warnings:
            notices.warn(warning)
        info = bookkeeping.record(case, case.config, manager) | _description(case, plan)
        named = dict(zip(names, map(from_rows, tables), strict=True))
        result = StudyResult(named, from_rows(_component_rows(plan, manager)), info)
        study_file.write(output, result)
    return result


def policy(case: Case, plan: Design) -> Policy:
    """Every rank gets all fields, to measure its part of the domain."""
    fields = sum(solver.field_bytes(level) for solver, level in plan.requests)
    parallel = case.config.parallel
    team = parallel.ranks_per_component or 1
    return Policy(parallel.schedule == "dynamic", {}, True, 3 * fields, team=team)


def _description(case: Case, plan: Design) -> dict:
    truth = "the exact solution" if plan.members else ""
    for reference in plan.references[:1]:
        details = "degree {degree}, grading {grading:g}".format(**labels(reference.case))
        truth = f"a {reference.scheme} solution of level {reference.level}, {details}"
    return {"study": plan.table.type, "dimension": case.colours, "reference": truth}


def _component_rows(plan: Design, manager: Manager) -> list[Row]:
    cases = [*plan.variants, *(member.case for member in plan.members + plan.references[:1])]
    return [
        labels(case) | bookkeeping.component_row(component)
        for case in {case.solver.fingerprint: case for case in cases}.values()
        for _, component in sorted(manager.components(case.solver).items())
    ]
