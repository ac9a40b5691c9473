"""Many random sequences of edits, deletions, touches, kills and runs.

.venv/bin/python tests/cluster/sequence_trials.py [SEQUENCES]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.sequences import Sequences

with tempfile.TemporaryDirectory() as folder:
    trials = Sequences(Path(folder))
    seeds = range(1000, 1000 + int(sys.argv[1] if sys.argv[1:] else 20))
    print(dict(sum((trials.play(seed, 20) for seed in seeds), Counter())))
