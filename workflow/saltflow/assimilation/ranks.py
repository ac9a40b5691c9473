"""Members spread over MPI ranks. Rank 0 runs the filter, and the others only advance members for it."""

from collections.abc import Callable, Sequence
from typing import Any

from saltflow.assimilation.flow import Task
from saltflow.assimilation.team import Team, shares
from saltflow.errors import SaltflowError
from saltflow.model.grid import Array


def _world(ranks: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SaltflowError(
            f"ranks need mpi4py and an MPI library ({str(error).splitlines()[0]}); install Open MPI or MPICH, "
            "load your site's module, or use threads"
        ) from None
    if MPI.COMM_WORLD.size != ranks:
        raise SaltflowError(
            f"{ranks} ranks were asked for, but MPI sees {MPI.COMM_WORLD.size}; "
            "set cluster.mpi_launcher to the launcher of the MPI library that mpi4py loads"
        )
    return MPI.COMM_WORLD


def _attempt(team: Team, tasks: Sequence[Task]) -> list[Array] | SaltflowError:
    try:
        return team(tasks)
    except SaltflowError as error:
        return error


def lead_or_serve(local: Team, ranks: int, work: Callable[[Team], None]) -> None:
    """Call `work` on rank 0, with a team made of every rank's `local` one."""
    if ranks == 1:
        work(local)
        return
    world = _world(ranks)
    if world.rank:
        while (share := world.scatter(None)) is not None:
            world.gather(_attempt(local, share))
        return

    def run(tasks: Sequence[Task]) -> list[Array]:
        states = []
        for part in world.gather(_attempt(local, world.scatter(shares(tasks, ranks)))):
            if isinstance(part, SaltflowError):
                raise part
            states += part
        return states

    try:
        work(run)
    except SaltflowError:
        world.scatter([None] * ranks)
        raise
    world.scatter([None] * ranks)
