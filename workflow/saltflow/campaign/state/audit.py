"""Decides which jobs are current. File times and Snakemake's record play no part.

A file is current if the settings, the code and the inputs' contents that it was made from are those of its job. Its
stamp says what they were. The ledger speaks for a deleted file, and for code that `--touch` accepted.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Inputs, Job, paths_of, upstream_first
from saltflow.campaign.stages.source_index import IndexSource
from saltflow.campaign.state import reading
from saltflow.campaign.state.fingerprint import code_identity
from saltflow.campaign.state.reading import Content, StoredFile
from saltflow.errors import SaltflowError
from saltflow.files import stamp
from saltflow.files.stamp import Stamp, digest
from saltflow.system import checksums

_MOST_FOR_A_FILE = 8
_FIRST_CODE = "revision 1"  # the numbers of 0.1.0
_READER = 1  # raise it when any source comes to be read otherwise; what was imported is then compared with its files


class Ledger:
    """What settings, inputs and code are known to give which file. Without it nothing is wrong, but more is remade."""

    def __init__(self, results: Path) -> None:
        self._store, self._changed = results / ".made" / "ledger.json", False
        self._rows: dict[str, list[tuple[str, str, Content]]] = {}  # for each file, the latest first
        with suppress(OSError, ValueError, TypeError):
            self._rows = {
                name: [(cause, code, (numbers, remarks)) for cause, code, (numbers, remarks) in rows]
                for name, rows in checksums.read_json(self._store).items()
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
                checksums.write_json(self._store, self._rows)
            self._changed = False


def _read_as(job: Job, inputs: Inputs) -> str:
    """The reader and the coast seldom bear on the numbers, so a change in either is checked before it is believed."""
    reads = isinstance(job, IndexSource) or ("index" in job.aids and inputs.get("index"))
    return digest(_READER, job.plan.survey.outline) if reads else ""


def _follows_from_inputs(job: Job) -> bool:
    from saltflow.campaign.state import spot_checks  # imports xarray, 0.7 s, which only an upgrade needs

    try:
        return spot_checks.follows_from_inputs(job)
    except SaltflowError:
        return False


class Fault(StrEnum):
    DAMAGED = "is truncated or unreadable"
    SETTINGS = "holds other settings"
    CODE = "was made by other code"
    INPUTS = "was made from other inputs"
    MISREAD = "differs from its source's files as they now read: an earlier release misread them, or they have changed"


@dataclass(frozen=True)
class Verdict:
    present: bool
    stale: bool = False  # it, or something that it follows from, is to be made again
    why: Fault | None = None  # where the fault is its own
    path: Path | None = None
    forced: bool = False

    @property
    def current(self) -> bool:
        return self.present and not self.stale


def _bearing(job: Job, inputs: Inputs) -> Inputs:
    return {role: items for role, items in inputs.items() if items and role not in job.aids}


def _name(job: Job, path: Path) -> str:
    """The same wherever the folders lie."""
    folder = job.plan.fine_folder if job.in_fine_folder else job.plan.results
    return f"{job.rule}:{path.relative_to(folder)}"


class Audit:
    """`forced` says which files the user wants made again. `accept_code` keeps files that only other code made.

    With `recording`, what is learnt is written down. `same_config` says that this config last ran here.
    """

    def __init__(
        self,
        forced: Callable[[Path], bool] = lambda _: False,
        *,
        recording: bool = False,
        accept_code: bool = False,
        same_config: bool = False,
    ) -> None:
        self._forced, self._recording, self._accept_code = forced, recording, accept_code
        self._same_config = same_config
        self._recipes: dict[Job, str] = {}
        self._verdicts: dict[Job, Verdict] = {}
        self._codes: dict[object, str] = {}
        self._ledgers: dict[Plan, Ledger] = {}
        self._held: dict[Path, Content | None] = {}  # by each current file, there or not
        self._adopted: dict[Path, Stamp] = {}

    def _ledger(self, job: Job) -> Ledger:
        if job.plan not in self._ledgers:
            self._ledgers[job.plan] = Ledger(job.plan.results)
        return self._ledgers[job.plan]

    def save(self) -> None:
        if self._recording:
            for ledger in self._ledgers.values():
                ledger.save()

    def _code(self, job: Job) -> str:
        key = job.script, job.revision, job.launch().engine, job.unimported_code()
        if key not in self._codes:
            self._codes[key] = code_identity(job)
        return self._codes[key]

    def _recipe(self, job: Job) -> str:
        for each, inputs in upstream_first([job], self._recipes):
            history = {
                role: [self._recipes[item] if isinstance(item, Job) else job.plan.digest_of(item) for item in items]
                for role, items in _bearing(each, inputs).items()
            }
            self._recipes[each] = digest(each.rule, Job.comparable(each, each.settings()), self._code(each), history)
        return self._recipes[job]

    def _expected(self, job: Job, inputs: Inputs, content_of: Callable[[Path], Content | None]) -> Stamp:
        contents = {}
        for role, items in _bearing(job, inputs).items():
            held: list[Content | None] = []
            for item in items:
                held += [(job.plan.digest_of(item), "")] if isinstance(item, Path) else map(content_of, item.outputs())
            contents[role] = reading.joined(held, dear=bool(job.revision))
        settings = digest(job.comparable(job.settings()))
        return Stamp(self._recipe(job), settings, self._code(job), contents, read_as=_read_as(job, inputs))

    def stamp_for(self, job: Job) -> Stamp:
        """For a job that starts now, from its inputs as they are on disk."""
        return self._expected(job, job.inputs(), reading.content_of)

    def _differences(self, job: Job, found: StoredFile, made: Stamp, expected: Stamp) -> list[Fault]:
        # A later release may compare settings more leniently than the one that stamped the file.
        same_settings = expected.settings in (made.settings, found.settings and digest(job.comparable(found.settings)))
        pairs = [(made.inputs.get(role), expected.inputs.get(role)) for role in {*made.inputs, *expected.inputs}]
        known = [(then, now) for then, now in pairs if then and now]
        accounted_for = len(known) == len(pairs) or made.recipe == expected.recipe
        same_inputs = accounted_for and all(then == now for then, now in known)
        checks = {Fault.SETTINGS: same_settings, Fault.CODE: made.code == expected.code, Fault.INPUTS: same_inputs}
        return [fault for fault, passes in checks.items() if not passes]

    def _faults(self, job: Job, path: Path, found: StoredFile, expected: Stamp) -> list[Fault]:
        if found.damaged:
            return [Fault.DAMAGED]
        if not found.stamps:
            return self._adopt(job, found, expected)
        ledger, name = self._ledger(job), _name(job, path)
        faults = min((self._differences(job, found, made, expected) for made in found.stamps), key=len)
        is_accepted = faults == [Fault.CODE] and self._accept_code
        if is_accepted or (faults and found.content in ledger.contents(name, expected, any_code=self._accept_code)):
            faults = []
        if any(made.read_as == expected.read_as for made in found.stamps) or job.archived_inputs():
            return faults
        # Earlier releases counted other inputs: the job's aids, and not what lay behind symbolic links.
        if faults and not (faults == [Fault.INPUTS] and job.aids and not found.stamps[-1].read_as):
            return faults
        if not _follows_from_inputs(job):
            return [Fault.MISREAD]
        made = found.stamps[0]
        self._keep_beside(path, replace(expected, content=made.content, remarks=made.remarks, adopted=made.adopted))
        return []

    def _keep_beside(self, path: Path, accepted: Stamp) -> None:
        if self._recording:
            with suppress(PermissionError):  # another user's fine run, which is then judged afresh each time
                reading.write_beside(path, accepted)

    def _is_stamped_as_made(self, path: Path) -> bool:
        found = None if path in self._adopted else reading.read(path)
        return bool(found and found.stamps and not found.stamps[0].adopted)

    def _may_adopt(self, job: Job, inputs: list[Job | Path]) -> bool:
        """Whether a file of 0.1.0 was made from its inputs as they are."""
        made = paths_of(item for item in inputs if isinstance(item, Job))
        if any(map(self._is_stamped_as_made, made)):
            return False
        if not all(path.exists() for path in made):
            return self._same_config
        ours = all(isinstance(item, Job) for item in inputs)  # a user's file may change and keep its time
        in_order = ours and all(path.stat().st_mtime <= job.path.stat().st_mtime for path in made)
        return in_order or _follows_from_inputs(job)

    def _adopt(self, job: Job, found: StoredFile, expected: Stamp) -> list[Fault]:
        """Stamps a file of 0.1.0, which stamped nothing, if it is current."""
        if found.settings is None or not (expected.code == _FIRST_CODE or (self._accept_code and job.revision)):
            return [Fault.CODE]
        if digest(job.comparable(job.unstamped(found.settings))) != expected.settings:
            return [Fault.SETTINGS]
        items = [item for each in _bearing(job, job.inputs()).values() for item in each]
        if not self._may_adopt(job, items):
            return [Fault.MISREAD if job.aids else Fault.INPUTS]
        self._adopted[job.path] = replace(expected, content=stamp.bytes_digest(job.path), adopted=True)
        self._keep_beside(job.path, self._adopted[job.path])
        return []

    def faults_now(self, job: Job) -> dict[Path, list[Fault]]:
        """Of each output that is there, against its inputs as they are on disk, whether those are current or not."""
        expected = self._expected(job, job.inputs(), lambda path: reading.content_of(path) or self._held.get(path))
        files = {path: reading.read(path) for path in job.outputs()}
        return {path: self._faults(job, path, found, expected) for path, found in files.items() if found}

    def holds_now(self, job: Job) -> bool:
        faults = self.faults_now(job)
        return len(faults) == len(job.outputs()) and not any(faults.values())

    def _judge(self, job: Job, inputs: Inputs) -> Verdict:
        files = {path: reading.read(path) for path in job.outputs()}
        present = all(files.values())
        before = [
            self._verdicts[each] for items in _bearing(job, inputs).values() for each in items if each in self._verdicts
        ]
        # As ever in Snakemake, what follows a forced job runs too; but a dear job does so only if its inputs differ.
        forced = any(map(self._forced, files)) or (not job.revision and any(each.forced for each in before))
        if damaged := next((path for path, found in files.items() if found and found.damaged), None):
            return Verdict(present, True, Fault.DAMAGED, damaged, forced)
        if any(each.stale for each in before):
            return Verdict(present, True, forced=forced)
        expected, ledger = self._expected(job, inputs, self._held.get), self._ledger(job)
        for path, found in files.items():
            if found and (faults := self._faults(job, path, found, expected)):
                return Verdict(present, True, faults[0], path, forced)
            if found:
                known = [found.content or (self._adopted[path].content, "")]
            else:
                known = ledger.contents(_name(job, path), expected, any_code=self._accept_code)
            self._held[path] = known[0] if known else None
            if known:
                ledger.note(_name(job, path), expected, known[0])
        return Verdict(present, forced, forced=forced)

    def verdict(self, job: Job) -> Verdict:
        for each, inputs in upstream_first([job], self._verdicts):
            self._verdicts[each] = self._judge(each, inputs)
        return self._verdicts[job]
