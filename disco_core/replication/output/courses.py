"""What a function has measured over its own time, as metrics."""

from __future__ import annotations

import numpy as np
from msgspec.structs import replace

from disco_core.kernel.output.merging import exact_sum
from disco_core.replication.output.totals import Floats, Metric
from disco_core.simpy.monitors.courses import Course


def metrics_of(courses: dict[str, Course]) -> dict[str, Metric]:
    """By name. A level that was never observed after the warm-up is left out, since it would count as 0."""
    metrics = {name: _metric(course) for name, course in courses.items()}
    return {name: each for name, each in metrics.items() if each.kind != "level" or np.isfinite(each.value)}


def with_courses(logged: dict[str, Metric], courses: dict[str, Metric]) -> dict[str, Metric]:
    """In order of name. One that was logged too, for its percentiles, gains only its curve."""
    if not courses:
        return logged
    metrics = courses | logged
    for name in courses.keys() & logged.keys():
        curve = {field: getattr(courses[name], field) for field in _OF_A_CURVE}
        metrics[name] = replace(logged[name], **curve)
    return dict(sorted(metrics.items()))


_OF_A_CURVE = ("raw_buckets", "raw_bucket_weights", "curve_end")


def _metric(course: Course) -> Metric:
    values, curve = _quotients(course.by_key), _quotients(course.by_span)
    metric = Metric(course.kind, 0.0, course.keys, values.tobytes(), curve.tobytes(), curve_end=course.end)
    if course.kind == "level":
        return replace(metric, value=exact_sum(values.tolist()))
    overall = np.array([[exact_sum(row.tolist())] for row in course.by_key])
    return replace(
        metric,
        value=float(_quotients(overall)[0]),
        raw_parts=np.hstack([overall, course.by_key]).tobytes(),
        raw_bucket_weights=course.by_span[1].tobytes(),
    )


def _quotients(parts: Floats) -> Floats:
    tops, bottoms = parts
    quotients: Floats = tops / np.where(bottoms > 0, bottoms, np.nan)
    return quotients
