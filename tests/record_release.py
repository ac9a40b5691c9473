from saltflow.campaign.stages.registry import STAGES
from saltflow.campaign.state import fingerprint

fingerprint.RELEASED.write_text(fingerprint.release_table(STAGES.values()))
