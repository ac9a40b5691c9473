"""Where the user's cache keeps what this very library worked out from their files."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.system.cache import cache_folder
from saltflow.system.memo import Memo, memo_in


@cache
def _library_digest() -> str:
    code = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(code)).hexdigest()


def memo_for(kind: str, question: Any) -> Memo:
    """`question` is plain data that holds all that the answer depends on, but for the files' contents."""
    identity = json.dumps([_library_digest(), question], sort_keys=True)
    return memo_in(cache_folder() / kind / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.jsonl")
