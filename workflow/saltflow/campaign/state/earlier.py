"""Files of earlier releases, whose stamps are absent or say less than today's."""

from collections.abc import Sequence
from pathlib import Path

from saltflow.campaign.stages.job import Job, paths_of
from saltflow.errors import SaltflowError
from saltflow.files.stamp import Stamp

CODE = "revision 1"  # the numbers of 0.1.0


def is_import(job: Job, made: Stamp | None = None) -> bool:
    """Whether an earlier release read this file from a source: it has no stamp, or one that counts the job's aids."""
    return any(made is None or role in made.inputs for role in job.aids)


def follows_from_inputs(job: Job) -> bool:
    from saltflow.campaign.state import spot_checks  # imports xarray, 0.7 s, which only an upgrade needs

    try:
        return spot_checks.follows_from_inputs(job)
    except SaltflowError:
        return False


def may_adopt(job: Job, inputs: Sequence[Job | Path], their_stamps: Sequence[Stamp], *, same_config: bool) -> bool:
    """Whether a file of 0.1.0 was made from its inputs as they are."""
    made = paths_of(item for item in inputs if isinstance(item, Job))
    if not all(each.adopted for each in their_stamps):
        return False
    if not all(path.exists() for path in made):
        return same_config
    ours = all(isinstance(item, Job) for item in inputs)  # a user's file may change and keep its time
    in_order = ours and all(path.stat().st_mtime <= job.path.stat().st_mtime for path in made)
    return in_order or follows_from_inputs(job)
