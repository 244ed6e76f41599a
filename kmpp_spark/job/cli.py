"""The command line: from arguments to a job, and from its outcome to an exit code."""

import json
import re
import traceback
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import click

from kmpp_spark import __version__
from kmpp_spark.arrow.files import is_disk_full
from kmpp_spark.core.choosing_k.sweep import MOST_VALUES, check_sweep
from kmpp_spark.core.errors import DataError, KmppError, ModelError, ParamError
from kmpp_spark.core.settings import OPTIONS, Option, Settings
from kmpp_spark.job.config import read_config
from kmpp_spark.job.console import Console
from kmpp_spark.job.options import FITTING, Export, Job, options_of
from kmpp_spark.job.output.lock import OutputBusyError
from kmpp_spark.job.result_table import result_table
from kmpp_spark.job.session.supervision import StoppedError, supervised
from kmpp_spark.spark.failures import explanation, root_cause

_HELP = {
    "fit": "Cluster INPUT, and write the model, the assignments, the centers and a summary.",
    "predict": "Label INPUT with the model of an earlier fit.",
    "sweep": "Compare several k on INPUT, and write the result for the best one.",
    "update": "Have a model learn from INPUT, and write the new model and INPUT's assignments.",
    "export": "Print a SELECT that labels a table's rows as the model does, with no Python.",
}
_REQUIRED = ("input", "output", "model", "k", "table")


def main(arguments: Sequence[str] | None = None) -> None:
    """Returns after a good run, and else raises SystemExit with the exit code."""
    try:
        kmpp.main(arguments, prog_name="kmpp")
    except SystemExit as stop:
        # Click always exits, and a host such as a Databricks task takes any exit for a failure.
        if stop.code != 0:
            raise


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def kmpp() -> None:
    """k-means on Spark.

    Exit codes: 0 the output is complete, 1 an unexpected failure that a retry may mend, 2 bad
    arguments, 3 unusable data, 4 the output is complete but --fail-on-drift found drift.
    """


def _invoke(command: str, config: str | None, **flags: Any) -> None:
    console, verbose = Console(quiet=bool(flags["quiet"])), bool(flags["verbose"])
    try:
        job, settings, ks = _interpret(command, _values(command, flags, config, console))
        console.quiet, verbose = job.quiet, job.verbose
        summary = _run(job, settings, ks, console)
    except Exception as error:
        console.display.close()
        if verbose:
            traceback.print_exc()
        message, code = _verdict(error)
        console.error(message)
        raise SystemExit(code) from None
    console.display.close()
    click.echo(json.dumps(summary, indent=2) if job.json else result_table(summary, job.output))
    if job.fail_on_drift and summary.get("drift", {}).get("drifted"):
        # Also for a run that was there already, and so gave no warning.
        console.error(f"The rows have drifted. {summary['drift']['reasons'][0]}")
        raise SystemExit(4)


def _export(command: str, config: str | None, **flags: Any) -> None:
    from kmpp_spark.job.commands.export import export

    console = Console()
    try:
        # As bytes, as a name must stay what it is in a terminal of any encoding.
        click.echo(export(Export(**_values(command, flags, config, console))).encode())
    except Exception as error:
        message, code = _verdict(error)
        console.error(message)
        raise SystemExit(code) from None


def _values(
    command: str, flags: dict[str, Any], config: str | None, console: Console
) -> dict[str, Any]:
    """Of the options that the flags or the config set."""
    options, given = (
        options_of(command),
        {name: value for name, value in flags.items() if value not in (None, ())},
    )
    values, unused = ({}, []) if config is None else read_config(config, command)
    if unused:
        console.warn(f"kmpp {command} has no use for {', '.join(unused)} in {config}.")
    for name, value in given.items():
        # Pairs add to the config's, and win where the key is the same.
        values[name] = [*values.get(name, ()), *value] if options[name].kind is dict else value
    for name, option in options.items():
        is_inherited = name == "k" and values.get("previous")
        if name in _REQUIRED and not is_inherited and values.get(name) in (None, ""):
            raise ParamError(f"{'INPUT' if name == 'input' else '--' + option.flag} is missing.")
        if option.kind is dict and name in values:
            values[name] = dict(_pair(option, entry) for entry in values[name])
        if (
            name not in OPTIONS
            and option.choices
            and values.get(name) not in (None, *option.choices)
        ):
            raise ParamError(f"--{option.flag} must be one of {', '.join(option.choices)}.")
    return values


def _interpret(command: str, values: dict[str, Any]) -> tuple[Job, dict[str, Any], list[int]]:
    """The job, the settings that were given, and a sweep's values of k. Needs no Spark."""
    settings = {name: values[name] for name in OPTIONS if name in values}
    ks = _range(settings.pop("k")) if command == "sweep" else []
    checked = Settings(**settings)
    # A previous run may bring its categories.
    if command in FITTING and not values.get("previous"):
        checked.check_categories(bool(values.get("categorical")))
    job = Job(command, **{one.name: values[one.name] for one in fields(Job) if one.name in values})
    return job, settings, check_sweep(checked, ks, job.stability) if command == "sweep" else []


def _run(job: Job, settings: dict[str, Any], ks: list[int], console: Console) -> dict[str, Any]:
    # Imported here, so that --help and bad arguments need not wait for PySpark.
    from kmpp_spark.job.commands.dispatch import run
    from kmpp_spark.job.session.engine import Engine

    with Engine(job) as engine:
        return supervised(partial(run, job, settings, ks, engine, console), engine, console)


def _pair(option: Option, entry: str) -> tuple[str, str]:
    # A setting's value may have an equals sign in it, and so may a column's name.
    split = entry.rpartition if option.flag == "feature-weight" else entry.partition
    key, equals, value = split("=")
    if not equals or not key.strip():
        raise ParamError(f"--{option.flag} takes key=value, not {entry!r}.")
    return key.strip(), value


def _range(text: str) -> list[int]:
    ks: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,9})(?:\s*\.\.\s*(\d{1,9})(?::([1-9]\d*))?)?\s*", part)
        if found is None:
            raise ParamError(f"--k takes values such as 2..12, 10..100:10 or 2,4,8, not {text!r}.")
        values = range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
        if len(values) > MOST_VALUES:
            raise ParamError(
                f"A sweep takes at most {MOST_VALUES} values of --k. Give a step: 10..900:10."
            )
        ks += values
    return ks


def _verdict(error: Exception) -> tuple[str, int]:
    if isinstance(error, StoppedError):
        return str(error), 128 + error.signal
    if isinstance(error, OutputBusyError):
        return str(error), 1
    if isinstance(error, ModuleNotFoundError):
        return f"The driver's Python has no module {error.name!r}. Install it there.", 2
    known = error if isinstance(error, KmppError) else explanation(error)
    if known is not None:
        return str(known), 3 if isinstance(known, DataError | ModelError) else 2
    if is_disk_full(error):
        return "The disk is full. No earlier result was lost. Free some space and run again.", 1
    return f"The run failed: {root_cause(error)} Add --verbose to see where.", 1


def _parameter(command: str, name: str, option: Option) -> click.Parameter:
    """No parameter has a default here, so that one that was not given leaves the config's."""
    if name == "input":
        return click.Argument([name], required=False, metavar="INPUT")
    help, flag, more = option.help, f"--{option.flag}", dict[str, Any]()
    if option.choices:
        help += f" One of: {', '.join(option.choices)}."
    if command == "sweep" and name == "k":
        help, more = "The values to compare: 2..12, 10..100:10 or 2,4,8.", {"metavar": "RANGE"}
    elif option.kind is bool:
        flag += f"/--no-{option.flag}"
    elif option.kind in (list, dict):
        more = {"multiple": True, "metavar": "NAMES" if option.kind is list else "KEY=VALUE"}
    else:
        more = {"type": option.kind}
    if name in _REQUIRED:
        is_inherited = (command, name) == ("fit", "k")
        help += " [required without --previous]" if is_inherited else " [required]"
    elif option.default not in (None, (), {}) or option.default == 0:
        shown = (
            {True: "on", False: "off"}[option.default] if option.kind is bool else option.default
        )
        is_inherited = command not in FITTING and name in OPTIONS
        help += f" [default: {'as in the model' if is_inherited else shown}]"
    return click.Option([flag, name], help=help, default=None, **more)


for _command, _help in _HELP.items():
    _config = click.Option(["--config"], metavar="FILE", help="Options in TOML. Flags win over it.")
    _parameters = [_parameter(_command, *entry) for entry in options_of(_command).items()]
    _parameters.sort(key=lambda parameter: parameter.name not in _REQUIRED)
    kmpp.add_command(
        click.Command(
            _command,
            callback=partial(_export if _command == "export" else _invoke, _command),
            params=[*_parameters, _config],
            help=_help,
        )
    )
