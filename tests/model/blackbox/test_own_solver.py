from pathlib import Path

import pytest
from launching import ROOT, UNTUNED, message, wait_until
from launching import sgmpi as run
from problems import TORSION, config, mpi_command, write

import sgmpi

EXAMPLES = ROOT / "examples" / "own_solver"
CENTRE = 0.0736713533


def plugin(body, **tables):
    Path("mine.py").write_text(f"def solve(request):\n    {body}\n")
    return config("square", solver={"plugin": "mine.py"}) | tables


def command(script, *arguments, **settings):
    return config(
        "square", 1, solver={"command": ["{python}", "-c", script, *arguments], **settings}
    )


@pytest.mark.mpi
def test_the_scikit_fem_example_equals_our_own_c0_quadratics():
    run("run", EXAMPLES / "plugin.toml", ranks=3)
    result = sgmpi.load_result("plugin.h5")
    tables = {key: result.info["config"][key] for key in ("discretization", "scheme", "output")}
    ours = sgmpi.solve(config("square", **tables))
    assert result.functionals == pytest.approx(ours.functionals, rel=1e-10)
    assert result.functionals["total"] == pytest.approx(TORSION, rel=1e-4)
    assert result.grid["solution"] == pytest.approx(ours.grid["solution"], abs=1e-10)
    assert result.components["dofs"].tolist() == ours.components["dofs"].tolist()
    assert set(result.components["rank"]) == {0, 1, 2}


@pytest.mark.mpi
def test_the_command_example():
    run("run", EXAMPLES / "command.toml", ranks=2)
    functionals = sgmpi.load_result("command.h5").functionals
    assert functionals == pytest.approx({"total": TORSION, "centre": CENTRE}, rel=2e-4)


def test_arguments_stay_text_and_the_request_comes_on_standard_input():
    text = "$(touch made); `x` {other} 'é' *"
    script = (
        "import json, sys; request = json.load(sys.stdin);"
        "assert sys.argv[1] == request['options']['text'];"
        "assert sys.argv[2] == 'L%d' % request['level'][1];"
        "print(json.dumps({'functionals': {'total': 2}, 'grid': [[1, 2, 3], [4, 5, 6]]}, indent=2))"
    )
    tables = command(script, text, "L{level2}", options={"text": text})
    result = sgmpi.solve(
        tables | {"output": {"grid": [2, 3]}, "problem": {"exact": "1 + 3*x + 2*y"}}
    )
    assert result.functionals == {"total": 2}
    assert result.grid["solution"].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert result.errors == {"l2": pytest.approx(0, abs=1e-14)}
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", r"ZeroDivisionError.*mine\.py, line 2"),
        ("raise SystemExit(0)", "SystemExit"),
        ("return 3.0", "must be a dict"),
        ("return {'total': 1}", "has the key 'total'"),
        ("return {'functionals': {}}", "lacks the functional 'total'"),
        ("return {'functionals': {'total': float('nan')}}", "not a finite number"),
        ("return {'functionals': {'total': 1}}", "no 'grid'"),
        ("return {'functionals': {'total': 1}, 'grid': [[0] * 2] * 3}", r"shape \(3, 2\)"),
    ],
)
def test_a_bad_reply_names_the_component_and_the_cause(body, cause):
    with pytest.raises(sgmpi.RunError, match=rf"component \(\d, \d\).*{cause}"):
        sgmpi.solve(plugin(body, output={"grid": [2, 3]}))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("raise SystemExit('no licence')", "status 1: no licence"),
        ("print('done')", "no JSON object"),
    ],
)
def test_a_failing_command(script, cause):
    assert cause in message(run("run", write(command(script)), status=1))


def test_a_timeout_ends_the_command_and_its_children():
    script = (
        "import subprocess as s; p = s.Popen(['sleep', '600']);"
        "print(p.pid, file=open('child', 'w')); p.wait()"
    )
    with pytest.raises(sgmpi.RunError, match=r"solver\.timeout"):
        sgmpi.solve(command(script, timeout=2))
    state = Path(f"/proc/{int(Path('child').read_text())}/stat")
    wait_until(lambda: not state.exists() or " Z " in state.read_text(), 10)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ({"plugin": "absent.py"}, "no file"),
        ({"plugin": "math:absent"}, "no function 'absent'"),
        ({"plugin": "absent_module:solve"}, "ModuleNotFoundError"),
        ({"command": "solver --fast"}, "expected a list"),
        ({"command": ["python3 solver.py"]}, "entry of its own"),
        ({"command": []}, "empty"),
        ({"command": ["true"], "plugin": "a.py"}, "not both"),
    ],
)
def test_a_solver_that_cannot_start_is_bad_input(solver, cause):
    with pytest.raises(sgmpi.InputError, match=f"solver.*{cause}"):
        sgmpi.solve(config(solver=solver))


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_command_may_be_an_mpi_job(ranks):
    run("run", write(mpi_command("mpiexec", "-n", "2")), ranks=ranks, env=UNTUNED)
    assert sgmpi.load_result("case.h5").functionals == {"total": 2}


def test_a_failing_commands_first_and_last_words_are_shown():
    script = r"raise SystemExit('-----\nthe cause\n' + 'more\n' * 1000 + 'the end')"
    with pytest.raises(sgmpi.RunError, match=r"status 1: the cause \| more.{,1300}the end$"):
        sgmpi.solve(command(script))
