"""What settings, inputs and code are known to give which file. It speaks for deleted files, and holds what `--touch`
accepted. Without it nothing is wrong, but more may be remade.
"""

import json
from contextlib import suppress
from pathlib import Path

from saltflow.campaign.state.reading import Content
from saltflow.files.stamp import Stamp, digest
from saltflow.system.atomic import write_text

_MOST_FOR_A_FILE = 8


class Ledger:
    def __init__(self, results: Path) -> None:
        self._store, self._changed = results / ".made" / "ledger.json", False
        self._rows: dict[str, list[tuple[str, str, Content]]] = {}  # for each file, the latest first
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._rows = {
                name: [(cause, code, (numbers, remarks)) for cause, code, (numbers, remarks) in rows]
                for name, rows in json.loads(self._store.read_bytes()).items()
            }

    def contents(self, name: str, made: Stamp, *, any_code: bool = False) -> list[Content]:
        """What a file has held when it was made in this way, the latest first."""
        wanted, rows = digest(made.settings, made.inputs), self._rows.get(name, [])
        return [content for cause, code, content in rows if cause == wanted and (any_code or code == made.code)]

    def note(self, name: str, made: Stamp, content: Content) -> None:
        row, rows = (digest(made.settings, made.inputs), made.code, content), self._rows.get(name, [])
        if None not in made.inputs.values() and rows[:1] != [row]:
            self._rows[name] = [row, *(each for each in rows if each != row)][:_MOST_FOR_A_FILE]
            self._changed = True

    def save(self) -> None:
        if self._changed:
            with suppress(OSError):
                write_text(self._store, json.dumps(self._rows))
            self._changed = False
