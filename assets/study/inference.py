"""What the assets of a study's uncertain inputs do: `sensitivity`, and `calibration` with its `draws`."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import dagster as dg

from disco_assets import reports, summary
from disco_assets.failures import explained
from disco_assets.metadata import paragraphs, table
from disco_assets.replication import RunOptions
from disco_assets.resource import Settings
from disco_assets.search_log import SearchLog
from disco_assets.study.frames import downstream_frame
from disco_assets.study.history import sibling
from disco_assets.study.study import Handover, Study
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.inference.calibration import Calibration, run_calibration
from disco_core.experiment.inference.sensitivity import Sensitivity, run_sensitivity
from disco_core.experiment.optimization.launch import Launch
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.plan.definition import Experiment

_Context = dg.AssetExecutionContext
_Found = TypeVar("_Found", Sensitivity, Calibration)


def fits_spec(key: dg.AssetKey, partitions: dg.PartitionsDefinition | None) -> dg.AssetCheckSpec:
    """The check of a calibration, which stops what depends on it."""
    description = "Some of the inputs could have given what was observed."
    return dg.AssetCheckSpec(
        "fits", asset=key, partitions_def=partitions, blocking=True, description=description
    )


def rank_inputs(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Gives the Sobol indices."""
    found, metadata = _infer(study, context, config, run_sensitivity)
    metadata["indices"] = table(found.indices().to_dict("records"))
    yield _output(study, context, "sensitivity", found.indices(), metadata)


def calibrate(study: Study, context: _Context, config: RunOptions) -> Iterator[Any]:
    """Gives the range of each input, and the draws that those sum up."""
    found, metadata = _infer(study, context, config, run_calibration)
    key = sibling(context, "calibration")
    if key in context.selected_asset_keys:
        metadata["inputs"] = table(found.inputs().to_dict("records"))
        metadata["experiment"] = dg.MetadataValue.path(found.experiment)
        yield _output(study, context, "calibration", found.inputs(), metadata)
    if sibling(context, "draws") in context.selected_asset_keys:
        yield _output(study, context, "draws", found.draws(), {})
    fits = dg.AssetCheckResult(
        asset_key=key, check_name="fits", passed=found.fits, description=found.brief.headline
    )
    yield from summary.selected(context, [fits])


def _infer(
    study: Study, context: _Context, config: RunOptions, method: Callable[[Experiment, Launch], _Found]
) -> tuple[_Found, dict[str, Any]]:
    options = study.options_for(context, config)

    def work(handover: Handover) -> tuple[_Found, dict[str, Any]]:
        home, settings = study.home(), Settings.load(backend=options.backend, jobs=options.jobs)
        experiment = study.experiment(context, home, handover)
        with (
            locked(home.path / "searches" / experiment.name),
            open_backend(settings.backend, home) as backend,
        ):
            found = method(
                experiment, Launch(home, backend, settings.jobs, options.force, SearchLog(context))
            )
            link = reports.keep(home, experiment.name, found.report, settings.reports_url)
        return found, {
            "open_report": dg.MetadataValue.url(link),
            "verdict": paragraphs([found.brief.headline]),
            "warnings": paragraphs(found.warnings),
            "replications": found.replications,
        }

    with explained(context):
        return study.on_latest(context, work)


def _output(
    study: Study, context: _Context, name: str, frame: Any, metadata: dict[str, Any]
) -> dg.Output[Any]:
    version = dg.DataVersion(checksum(frame.to_csv().encode()))
    return dg.Output(downstream_frame(frame, study.start(context), study.frames), name, metadata, version)
