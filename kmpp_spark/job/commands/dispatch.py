"""Checks the output, and runs the command unless its result is there already."""

import hashlib
import json
import warnings
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from typing import Any

from kmpp_spark.arrow.files import is_within
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.settings import Settings
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.fit import fit
from kmpp_spark.job.commands.fit_groups import fit_groups
from kmpp_spark.job.commands.predict import predict
from kmpp_spark.job.commands.saved_model import check_history, check_needs
from kmpp_spark.job.commands.update import update
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import WITH_A_MODEL, Job
from kmpp_spark.job.output.folder import OutputFolder
from kmpp_spark.job.output.parts import SparkCopier
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.job.output.table import AssignmentsTable
from kmpp_spark.job.session.engine import Engine


def run(
    job: Job, given: dict[str, Any], ks: list[int], engine: Engine, console: Console
) -> dict[str, Any]:
    """Gives the summary of the run, be it new or already there."""
    source = Input(job, engine)
    output = OutputFolder(engine.files(job.output), job.output, SparkCopier(engine), job.writes_csv)
    if source.overlaps(output.path):
        raise ParamError(f"The output {job.output} overlaps the input. Choose another --output.")
    flag, path = ("--model", job.model) if job.model else ("--previous", job.previous)
    in_place = _is_in_place(job, engine.files(path).qualify(path), output) if path else False

    def load_earlier() -> SavedRun | None:
        return SavedRun.load(engine.files(path), path, flag) if path else None

    # A run that replaces its own predecessor must count as the same run once it has done so.
    earlier = None if in_place else load_earlier()
    options, updates_in_place = _options(job, given, ks), in_place and job.command == "update"
    # In place, a retry must be known by its id alone, whatever has touched the input meanwhile.
    named = job.batch_id if in_place or source.identity is None else None
    fingerprint = _fingerprint(source, options, earlier.identity if earlier else in_place, named)
    if updates_in_place and fingerprint is None:
        raise ParamError(
            "This input or --where may give other rows each time, so a retry could count them "
            "twice. To update a model in place, name them with --batch-id."
        )
    overwrite = job.overwrite or updates_in_place
    finished = partial(output.finished, fingerprint, overwrite, source.reading)
    table = _checked_table(job, engine, console, source, output)

    def lacks_table(summary: dict[str, Any]) -> bool:
        return table is not None and not table.holds(summary["run_id"])

    summary, is_done = finished() if output.is_settled else None, True
    if summary is None or lacks_table(summary):
        with output.claimed():
            summary = finished()
            if summary is None:
                context = Context(job, engine, console, source, output, options, fingerprint)
                summary = _run_command(context, given, ks, earlier or load_earlier())
                is_done = False
            if table and lacks_table(summary):
                with engine.cancellable():
                    table.write(summary["run_id"])
                console.note(f"The assignments are also in the table {table.name}.")
                is_done = False
    if job.fail_on_drift and earlier is not None:
        # A run that was there already may have been made without the flag.
        check_history(earlier, "--fail-on-drift")
    if is_done:
        which = "this run" if named is None else f"a run with --batch-id {named}"
        console.note(f"{job.output} already holds {which}, so there is nothing to do.")
    return summary


def _is_in_place(job: Job, model: str, output: OutputFolder) -> bool:
    """Whether the run replaces the model that it starts from."""
    is_inside = is_within(model, output.path)
    if job.command == "update" and model in (output.path, f"{output.path}/model"):
        if output.files.stat(f"{output.path}/metadata"):
            raise ParamError(
                f"{job.output} is a model that was saved on its own, and only an output folder can "
                "be updated in place. Choose another --output this time."
            )
        return True
    if job.model and (is_inside or is_within(output.path, f"{model}/model")):
        raise ParamError(f"The output {job.output} overlaps the model. Choose another --output.")
    return is_inside


def _checked_table(
    job: Job, engine: Engine, console: Console, source: Input, output: OutputFolder
) -> AssignmentsTable | None:
    if job.assignments_table is None:
        return None
    table = AssignmentsTable(engine, job.assignments_table, output)
    table.check(source)
    if table.is_fleeting:
        console.alert(f"This Spark's catalog is in memory, so {table.name} ends with the session.")
    return table


def _run_command(
    context: Context, given: dict[str, Any], ks: list[int], earlier: SavedRun | None
) -> dict[str, Any]:
    with ExitStack() as after, warnings.catch_warnings():
        after.callback(setattr, context.engine, "is_finishing", True)
        # Only other libraries' come this way.
        warnings.simplefilter("default" if context.job.verbose else "ignore")
        if (job := context.job).command in WITH_A_MODEL:
            assert earlier is not None
            handling = given.get("handle_invalid") or earlier.params["handleInvalid"]
            check_needs(job, earlier, handling, context.console)
            if job.command == "predict":
                return predict(context, earlier, handling)
            batch_id = job.batch_id or _fingerprint(context.source, {}, job.where)
            return update(context, earlier, handling, batch_id)
        if earlier is not None and "k" not in given:
            context.options["k"] = earlier.k
            given = given | {"k": earlier.k}
        if job.group_by or (earlier is not None and earlier.group_names):
            return fit_groups(context, Settings(**given), earlier)
        return fit(context, Settings(**given), ks, earlier)


def _options(job: Job, given: dict[str, Any], ks: list[int]) -> dict[str, Any]:
    """All that bears on the result, for summary.json."""
    own: dict[str, Any] = {
        "features": list(job.features),
        "exclude": list(job.exclude),
        "weight": job.weight,
    }
    own |= {"where": job.where, "format": job.format}
    # Only where they are given, so that earlier runs keep their fingerprints.
    later: dict[str, Any] = {"categorical": list(job.categorical), "nearest": job.nearest}
    later |= {"partition_by_cluster": job.partition_by_cluster, "anomaly": job.anomaly}
    later |= {"assignments_format": job.writes_csv and job.assignments_format}
    later |= {"group_by": list(job.group_by), "confidence": job.confidence}
    later |= {"log": list(job.log), "feature_weight": job.feature_weights}
    later |= {"stability": job.stability}
    own |= {name: value for name, value in later.items() if value}
    if job.command == "predict":
        return {"command": job.command, **own, **given}
    if job.command == "update":
        own |= {"decay": job.decay, "batch_id": job.batch_id, "report": job.report}
        return {"command": job.command, **own, **given}
    settings = asdict(Settings(**given)) | {"k": ks or given.get("k")}
    return {"command": job.command, **own, "report": job.report, **settings}


def _fingerprint(
    source: Input, options: dict[str, Any], earlier: Any, batch_id: str | None = None
) -> str | None:
    """A `batch_id` stands for the input."""
    identity = source.identity if batch_id is None else ["batch", batch_id]
    if identity is None:
        return None
    # Only what differs from the defaults, so that a release with a new option knows its old runs.
    defaults = asdict(Settings())
    chosen = {name: value for name, value in options.items() if value != defaults.get(name)}
    facts = [identity, chosen, earlier]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
