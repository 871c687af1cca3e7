"""Runs to a tolerance on the problems whose answers are known."""

import known

KNOWN = {problem.name: problem for problem in (*known.hard(), *known.smooth())}


def posed(name, tolerance, **scheme):
    """The config of a known problem. A functional that is its goal has the name `goal`."""
    problem = KNOWN[name]
    is_norm = isinstance(problem.goal, str)
    return problem.tables | {
        "scheme": {"tolerance": tolerance, "goal": problem.goal if is_norm else "goal"} | scheme,
        "functional": [] if is_norm else [problem.goal | {"name": "goal"}],
    }


def true_error(name, result):
    problem = KNOWN[name]
    if problem.truth is None:
        return result.errors[problem.goal]
    return abs(result.functionals["goal"] - problem.truth)
