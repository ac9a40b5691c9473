"""Records the code as released, unless it has changed a stage's numbers without raising that stage's revision.

.venv/bin/python tests/record_release.py
"""

import contextlib
import io
import json
import sys
import tempfile

from saltflow.campaign.stages.registry import STAGES
from saltflow.campaign.state import fingerprint
from support import numbers

with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
    measured = numbers.measure(folder)
ledger = numbers.recorded()
for rule, now in measured.items():
    then = ledger.get(rule, {})
    if then.get("revision") != now["revision"]:
        ledger[rule] = now
    elif changed := numbers.differences(then, now):
        sys.exit(f"{rule} gives other numbers ({changed[0]}); mend that, or raise its revision")
    else:
        ledger[rule] = now | then
numbers.LEDGER.write_text(json.dumps(ledger, indent=1, sort_keys=True) + "\n")
fingerprint.RELEASED.write_text(fingerprint.release_table(STAGES.values()))
