"""The commands that run jobs and their fork server, with their interpreters, launchers and variables."""

import atexit
import hashlib
import os
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from saltflow.campaign.folders import INSTALLED, LIBRARY, ROOT, SCRIPTS
from saltflow.campaign.launch import boot
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.job import Job, as_json
from saltflow.campaign.state.fingerprint import loaded_by_name
from saltflow.errors import InputError, SaltflowError
from saltflow.system.paths import WORK_FOLDER, cache_folder
from saltflow.system.waiting import waiting_for

SITE_PYTHON = "SALTFLOW_FIREDRAKE_PYTHON"
_SECONDS_TO_STOP = 2


def _library_folder() -> Path:
    """A folder that offers saltflow and nothing else, so that Firedrake's Python keeps its own packages."""
    if not INSTALLED:
        return LIBRARY.parent
    folder = WORK_FOLDER.resolve() / f"library-{hashlib.sha256(bytes(LIBRARY)).hexdigest()[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        (folder / "saltflow").symlink_to(LIBRARY)
    return folder


def _prepended(variable: str, folder: Path) -> str:
    others = [part for part in os.environ.get(variable, "").split(os.pathsep) if part and part != str(folder)]
    return os.pathsep.join([str(folder), *others])


def job_variables() -> dict[str, str]:
    defaults = {
        "HDF5_USE_FILE_LOCKING": "FALSE",  # no file is read while it is written, and some file systems have no locks
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
        # Or glibc returns each large array to the system, and a third of an array job goes to page faults.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    }
    if os.geteuid() == 0:
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    chosen = {name: os.environ.get(name, value) for name, value in defaults.items()}
    return {"PYTHONPATH": _prepended("PYTHONPATH", _library_folder()), **chosen}


def prepare_for_jobs() -> None:
    """For a program that starts job scripts itself."""
    os.environ.update(
        job_variables(), PATH=_prepended("PATH", Path(sys.executable).parent), SALTFLOW_SCRIPTS=str(SCRIPTS)
    )


def keep_slurm_conf() -> None:
    """In a submitted job, see that srun reaches the cluster that the job runs on."""
    conf, stand_in = os.environ.get("SLURM_CONF"), SCRIPTS / "bin" / "srun"
    if conf and (srun := shutil.which("srun")) and srun != str(stand_in):
        os.environ.update(SALTFLOW_SLURM_CONF=conf, SALTFLOW_SRUN=srun, PATH=_prepended("PATH", stand_in.parent))


def firedrake_python() -> str:
    return os.environ.get(SITE_PYTHON) or str(cache_folder() / "firedrake" / "bin" / "python")


def python_command(
    engine: str, ranks: int = 1, launcher: str | None = None, python: str = "python", threads: int = 1
) -> list[str]:
    """What to put before a script that runs `engine`. `python` is the interpreter for all but Firedrake."""
    # Snakemake sizes thread pools by the cores that a job reserves, but here those go to ranks or to the kernel.
    command = ["OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1"]
    python = firedrake_python() if engine == "firedrake" else python
    if ranks > 1:
        words = shlex.split(launcher or ("srun --mpi=pmix" if "SLURM_JOB_ID" in os.environ else "mpiexec"))
        if Path(words[0]).name == "srun" and not any(word.startswith(("-c", "--cpus-per-task")) for word in words):
            words.append(f"--cpus-per-task={threads}")  # since SLURM 22.05, srun does not inherit it
        # With -m mpi4py, even a failed import on one rank aborts them all.
        return ["env", *command, *words, "-n", str(ranks), python, "-m", "mpi4py"]
    # Seeing these, MPI would take itself to be launched by srun, and fail to find its peers.
    names = os.environ if engine == "firedrake" else ()
    inherited = sorted(name for name in names if name.startswith(("SLURM_", "PMI_", "PMIX_")))
    return ["env", *(f"--unset={name}" for name in inherited), *command, python]


def ensure_firedrake() -> None:
    """Build Firedrake unless it is there, or check the site's own."""
    if not (site := os.environ.get(SITE_PYTHON)):
        build = ["bash", str(ROOT / "envs" / "build-firedrake.sh")]
        base_python = str(Path(sys.executable).resolve())  # the build must outlive this environment
        with waiting_for(f"the build of Firedrake, whose log is {cache_folder() / 'firedrake.log'}", patience=120):
            built = subprocess.run(build, env=os.environ | {"PYTHON": base_python}, check=False)
        if built.returncode:
            raise SaltflowError(
                f"Firedrake is not ready; see above, or set {SITE_PYTHON} to an installation of your own"
            )
        return
    if not shutil.which(site):
        raise InputError(f"{SITE_PYTHON} names {site}, which is not a program; name the Python that has Firedrake")
    probe = "import sys, importlib.util as u; print(*(m for m in sys.argv[1:] if not u.find_spec(m)))"
    with waiting_for(f"{site} to start"):
        found = subprocess.run(
            [site, "-c", probe, "firedrake", "netCDF4", "scipy"], capture_output=True, text=True, check=False
        )
    if found.returncode or found.stdout.strip():
        lacking = found.stdout.strip() or "a working interpreter"
        raise InputError(f"{SITE_PYTHON} names {site}, which lacks {lacking}; install that there, or load its module")


def _options(arguments: Mapping[str, Any]) -> Iterator[str]:
    for name, value in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if value is None or value == []:
            continue
        yield from [flag, *map(str, value)] if isinstance(value, list) else [f"{flag}={value}"]


def _variables() -> list[str]:
    # In the command, since Snakemake clears PYTHONPATH for conda, and a module must not change other rules' jobs.
    return ["env", *(f"{name}={value}" for name, value in job_variables().items())]


def start_fork_server() -> str:
    """Returns its name. It ends with this process; a job that finds it gone starts by itself."""
    name = f"saltflow-{os.urandom(12).hex()}"
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{name}")
        listener.listen(socket.SOMAXCONN)
        python = python_command("", python=sys.executable)
        server = subprocess.Popen(
            [*_variables(), *python, "-P", "-m", "saltflow.campaign.launch.fork_server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )

        @atexit.register
        def stop() -> None:
            with suppress(subprocess.TimeoutExpired):
                server.communicate(timeout=_SECONDS_TO_STOP)  # waiting lets `time` count its jobs

    return name


def _late_modules(job: Job) -> list[str]:
    files = (path.relative_to(LIBRARY.parent) for path in loaded_by_name(job) if path.suffix == ".py")
    for_land = [] if job.plan.basin.wet is None else ["scipy.ndimage", "scipy.sparse.linalg"]
    return [*(".".join(path.with_suffix("").parts) for path in files), *for_land]


def may_fork(job: Job) -> bool:
    """Firedrake needs its objects collected before MPI ends."""
    return job.launch().ranks == 1 and job.launch().engine != "firedrake"


def shell_command(
    job: Job, threads: int, python: str, context: JobContext | None, fork_server: str | None = None
) -> str:
    launch, variables, launcher = job.launch(), _variables(), job.plan.config.cluster.mpi_launcher
    start = python_command(launch.engine or "", launch.ranks, launcher, python, launch.threads)
    if may_fork(job):
        start += ["-P", boot.__file__]
        if fork_server:
            variables.append(f"{boot.SERVER_VARIABLE}={' '.join([fork_server, *_late_modules(job)])}")
    arguments = {"settings": as_json(job.settings()), **job.arguments(threads), "ticket": context and context.as_json()}
    return shlex.join([*variables, *start, str(SCRIPTS / job.script), *_options(arguments)])
