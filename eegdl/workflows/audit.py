"""``eegdl audit``: what a run's score rests on."""

from pathlib import Path

from eegdl.auditing.examination import examine
from eegdl.auditing.findings import Audit
from eegdl.errors import enough_memory
from eegdl.runs.folder import RunFolder
from eegdl.storage import write_json


class AuditResults(Audit):
    """What ``audit`` returns."""

    out: str
    """The run folder."""


@enough_memory("the audit")
def audit(
    run: str | Path, *, occlusion: bool = True, leaky_split: bool = False, trust: bool = False
) -> AuditResults:
    """Run controls on a run's own trials and folds, and add them to its folder and report.

    Args:
        run: A finished run folder.
        occlusion: Score the trained models without each scalp region, band and time span.
        leaky_split: Train again on a split that ignores subjects and trials, to show how far it
            inflates the score. This takes as long as the run did.
        trust: Import the user's class that the run names. The controls do not need it.

    Returns:
        The content of ``audit.json``, and the run folder as ``out``.
    """
    from eegdl.reporting.report import report

    folder = RunFolder.open(run)
    if leaky_split or folder.config.data.readers:
        from eegdl.own.trust import require_trust

        require_trust(folder.config, folder.path, trust)
        folder.plan.check_inputs()
    record = examine(folder, occlusion=occlusion, leaky_split=leaky_split, trust=trust)
    write_json(folder.path / "audit.json", record)
    report(folder.path)
    return {**record, "out": str(folder.path)}
