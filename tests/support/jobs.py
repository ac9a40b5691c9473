"""Runs a campaign's jobs in this process, which is far quicker than through Snakemake."""

import runpy
import shlex
import sys
from unittest.mock import patch

from saltflow.campaign.folders import SCRIPTS
from saltflow.campaign.launch.command import shell_command
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.state.audit import Audit
from saltflow.files import stamp


def run_job(job, stamped=True):
    ticket = JobContext.for_job(job, Audit().stamp_for(job), [], locks=False) if stamped else None
    words = shlex.split(shell_command(job, 1, sys.executable, ticket))
    script = str(SCRIPTS / job.script)
    with patch.object(sys, "argv", words[words.index(script) :]), patch.multiple(stamp, being_made=None, vouch=None):
        runpy.run_path(script, run_name="__main__")


def make(*targets, stamped=True):
    """The targets and all that they need."""
    for job, _ in upstream_first(targets):
        run_job(job, stamped)
