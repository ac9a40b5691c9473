"""Decides from the files themselves which jobs are current. File times and Snakemake's record play no part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from saltflow.campaign.stages.job import Inputs, Job, paths_of, upstream_first
from saltflow.campaign.state import reading
from saltflow.campaign.state.fingerprint import code_identity
from saltflow.errors import SaltflowError
from saltflow.files import stamp
from saltflow.files.stamp import Stamp, digest

DAMAGED = "is truncated or unreadable"
_FIRST_REVISION = "revision 1"  # the numbers of 0.1.0


@dataclass(frozen=True)
class Verdict:
    present: bool
    stale: bool = False  # it, or something that it follows from, is to be made again
    why: str | None = None  # where the fault is its own
    path: Path | None = None

    @property
    def current(self) -> bool:
        return self.present and not self.stale


class Audit:
    """`forced` says which files the user wants made again. `accept_code` keeps files that only other code made.

    With `recording`, what is accepted is written down. `same_config` says that this config last ran here.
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
        self._accepted: dict[Path, Stamp] = {}

    def _code(self, job: Job) -> str:
        key = job.script, job.launch().engine, job.unimported_code()
        if key not in self._codes:
            self._codes[key] = code_identity(job)
        return self._codes[key]

    def _recipe(self, job: Job) -> str:
        for each, inputs in upstream_first([job], self._recipes):
            history = {
                role: [
                    self._recipes[item] if isinstance(item, Job) else reading.own_file_digest(item) for item in items
                ]
                for role, items in inputs.items()
                if items
            }
            self._recipes[each] = digest(each.rule, each.comparable(each.settings()), self._code(each), history)
        return self._recipes[job]

    def _stamp_of(self, path: Path) -> Stamp | None:
        return self._accepted.get(path) or (found.stamp if (found := reading.read(path)) else None)

    def _contents(self, inputs: Inputs) -> dict[str, str | None]:
        """By role; None where a file is not there to say."""

        def of(item: Job | Path) -> list[str | None]:
            if isinstance(item, Path):
                return [reading.own_file_digest(item)]
            return [found.content if (found := self._stamp_of(path)) else None for path in item.outputs()]

        by_role = {role: [each for item in items for each in of(item)] for role, items in inputs.items() if items}
        return {role: None if None in contents else digest(contents) for role, contents in by_role.items()}

    def _expected(self, job: Job, inputs: Inputs) -> Stamp:
        return Stamp(self._recipe(job), digest(job.comparable(job.settings())), self._code(job), self._contents(inputs))

    def stamp_for(self, job: Job) -> Stamp:
        """For a job that starts now, from its inputs and its code as they are now."""
        self._accepted.clear()
        return replace(self._expected(job, job.inputs()), code=code_identity(job))

    def _accept(self, path: Path, accepted: Stamp) -> None:
        self._accepted[path] = accepted
        if self._recording:
            try:
                reading.write_beside(path, accepted)
            except PermissionError:
                self._recording = False  # another user's fine run, which is then judged afresh each time

    def _fault_of_stamped(self, path: Path, found: Stamp, expected: Stamp) -> str | None:
        if found.settings != expected.settings:
            return "holds other settings"
        pairs = ((found.inputs.get(role), now) for role, now in expected.inputs.items())
        if any(then != now for then, now in pairs if then and now):
            return "was made from other inputs"
        if (found.recipe, found.code) == (expected.recipe, expected.code):
            return None
        if not self._accept_code:
            return "was made by other code" if found.code != expected.code else "was made from other inputs"
        self._accept(path, replace(found, recipe=expected.recipe, code=expected.code))
        return None

    def _follows_unstamped(self, job: Job, inputs: Inputs) -> bool:
        """Whether a file of 0.1.0 was made from its inputs as they are."""
        items = [item for each in inputs.values() for item in each]
        made = paths_of(item for item in items if isinstance(item, Job))
        if any((found := self._stamp_of(path)) and not found.adopted for path in made):
            return False
        if not all(path.exists() for path in made):
            return self._same_config
        ours = all(isinstance(item, Job) for item in items)  # a user's file may change and keep its time
        if ours and all(path.stat().st_mtime <= job.path.stat().st_mtime for path in made):
            return True
        from saltflow.campaign.state.first_release import follows_from_inputs  # imports xarray, 0.7 s

        try:
            return follows_from_inputs(job)
        except SaltflowError:
            return False

    def _fault_of_unstamped(self, job: Job, inputs: Inputs, found: reading.Found, expected: Stamp) -> str | None:
        if found.settings is None or not (expected.code == _FIRST_REVISION or (self._accept_code and job.revision)):
            return "was made by other code"
        # 0.1.0 had only double precision, which serves where a shipped config has since come to ask for single.
        asked = {key: value for key, value in job.settings().items() if key == "precision"}
        if digest(job.comparable(asked | found.settings)) != expected.settings:
            return "holds other settings"
        if not self._follows_unstamped(job, inputs):
            return "was made from other inputs"
        self._accept(job.path, replace(expected, content=stamp.bytes_digest(job.path), adopted=True))
        return None

    def _judge(self, job: Job, inputs: Inputs) -> Verdict:
        files = {path: reading.read(path) for path in job.outputs()}
        there = {path: found for path, found in files.items() if found}
        present = len(there) == len(files)
        if damaged := next((path for path, found in there.items() if found.damaged), None):
            return Verdict(present, True, DAMAGED, damaged)
        if any(self._verdicts[item].stale for items in inputs.values() for item in items if isinstance(item, Job)):
            return Verdict(present, True)
        for path, found in there.items():
            expected = self._expected(job, inputs)
            if found.stamp:
                why = self._fault_of_stamped(path, found.stamp, expected)
            else:
                why = self._fault_of_unstamped(job, inputs, found, expected)
            if why:
                return Verdict(present, True, why, path)
        return Verdict(present, any(map(self._forced, files)))

    def verdict(self, job: Job) -> Verdict:
        for each, inputs in upstream_first([job], self._verdicts):
            self._verdicts[each] = self._judge(each, inputs)
        return self._verdicts[job]
