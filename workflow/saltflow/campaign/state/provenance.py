"""Guards against results that have been parted from Snakemake's record of what made them."""

import base64
from pathlib import Path

from saltflow.campaign.config.plan import Plan
from saltflow.campaign.state import ownership
from saltflow.errors import InputError

_RECORDS = Path(".snakemake/metadata"), Path(".snakemake/incomplete")
_STAGE_FOLDERS = ("spin_up", "segments", "truth", "displacements", "calibration", "particles")


def _recorded_outputs() -> set[Path]:
    """A record's name is its output's path in base 64, split into folders marked @ where it is long."""
    names = ("".join(path.relative_to(top).parts) for top in _RECORDS for path in top.rglob("*") if path.is_file())
    return {Path(base64.urlsafe_b64decode(name.replace("@", "")).decode()) for name in names}


def refuse_untraceable_changes(plan: Plan) -> None:
    """Without a record, Snakemake would keep a file whatever its settings have become."""
    for folder, changes in ownership.pending_changes(plan).items():
        if not changes:
            continue
        made = (path for stage in _STAGE_FOLDERS for path in (folder / stage).rglob("*.nc"))
        recorded = _recorded_outputs()
        if unknown := next((path for path in made if path not in recorded), None):
            raise InputError(
                f"the config has changed ({changes[0]}), but .snakemake here has no record of {unknown}, so nothing "
                "can tell whether it is stale. Run from the folder that made it, with `results` spelt as it was "
                "then; or move that file away; or add --forceall to remake everything."
            )
