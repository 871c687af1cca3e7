"""Messages beyond MPI's limit, which is played by a small chunk and a check of every call."""

from pathlib import Path

import pytest
from launching import sgmpi as run
from problems import config, write

import sgmpi

pytestmark = pytest.mark.mpi


def test_every_kind_of_message_arrives_whole_in_small_chunks():
    script = """
import numpy as np
from mpi4py import MPI
from sgmpi.parallel import messages

messages.CHUNK_BYTES = 1000
comm = messages.Communicator(MPI.COMM_WORLD.Dup()).Split(0, MPI.COMM_WORLD.rank)

def made(rank):
    field = np.random.default_rng(rank).random((100 + rank, 200))
    return ["x" * 3000 * rank, field, field.T, field[::2, ::3], field[:0], field]

def check(message, rank):
    assert all(np.array_equal(*pair) for pair in zip(message, made(rank), strict=True))
    assert message[1] is message[-1] and message[1].flags.writeable

if comm.rank:
    sending = comm.isend(made(comm.rank), 0)
    assert max(len(chunk) for chunk, _ in sending.chunks) == 1000
    comm.send("next", 0)
    sending.wait()
else:
    status, seen = MPI.Status(), set()
    for _ in range(4):
        message = comm.recv(status=status)
        if status.source in seen:
            assert message == "next"
        else:
            check(message, status.source)
        seen.add(status.source)
check(comm.bcast(made(2) if comm.rank == 2 else None, 2), 2)
for rank, message in enumerate(comm.allgather(made(comm.rank))):
    check(message, rank)
comm.rank or print(len(seen))
"""
    Path("script.py").write_text(script)
    assert run(program=("-m", "mpi4py", "script.py"), ranks=3).stdout == "2\n"


def test_norms_travel_in_chunks_and_a_task_at_a_time():
    script = """
import sys
from sgmpi.cli.main import main
from sgmpi.parallel import startup
startup.mpi()
from sgmpi.parallel import measuring, messages
messages.CHUNK_BYTES, measuring._ROUND_BYTES_PER_RANK = 5000, 0
pack, sizes = messages._pack, []
def watched(message):
    head, chunks = pack(message)
    sizes.append(sum(len(chunk) for chunk, _ in chunks))
    return head, chunks
messages._pack = watched
main(sys.argv[1:])
startup.world().rank or print(max(sizes))
"""
    Path("mine.py").write_text("""
import numpy as np
def solve(request):
    x, y = (np.linspace(1, 1 + 4.0**-n, 129) for n in request["level"])
    return {"functionals": {"total": 1}, "grid": np.outer(x, y)}
""")
    scheme = {"type": "adaptive", "goal": "l2", "tolerance": 1e-3}
    tables = config("square", scheme=scheme, solver={"plugin": "mine.py"}, output={"grid": 129})
    finished = run("run", write(tables), program=("-c", script), ranks=2)
    result, alone = sgmpi.load_result("case.h5"), sgmpi.solve(tables)
    assert result.grid["solution"] == pytest.approx(alone.grid["solution"], abs=1e-13)
    assert 2 <= int(finished.stdout.split()[-1]) / (8 * 129**2) < 5  # a surplus has up to 4 fields
