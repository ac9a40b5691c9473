"""Guards against results that have been parted from Snakemake's record of what made them."""

import base64
from pathlib import Path

from saltflow.campaign import ownership
from saltflow.campaign.plan import Plan
from saltflow.errors import InputError

_RECORDS = Path(".snakemake/metadata")


def _recorded_outputs() -> set[Path]:
    """A record's name is its output's path in base 64, split into folders marked @ where it is long."""
    names = ("".join(path.relative_to(_RECORDS).parts) for path in _RECORDS.rglob("*") if path.is_file())
    return {Path(base64.urlsafe_b64decode(name.replace("@", "")).decode()) for name in names}


def refuse_untraceable_changes(plan: Plan) -> None:
    """Without a record, Snakemake would keep a file whatever its settings have become."""
    for folder, changes in ownership.pending_changes(plan).items():
        if not changes:
            continue
        made = (path for path in folder.rglob("*.nc") if "superseded" not in path.relative_to(folder).parts)
        recorded = _recorded_outputs()
        if unknown := next((path for path in made if path not in recorded), None):
            raise InputError(
                f"the config has changed ({changes[0]}), but .snakemake here has no record of {unknown}, so nothing "
                "can tell whether it is stale. Run from the folder that made it, with `results` spelt as it was "
                "then; or move that file away; or add --forceall to remake everything."
            )
