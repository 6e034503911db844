"""The repetition time, which is read and never assumed."""

import math
from collections.abc import Mapping
from typing import Any

from sem_core.errors import InputError

SHORTEST_TR, LONGEST_TR = 0.02, 30.0


def repetition_time(
    sidecar: Mapping[str, Any], stated: float | None, header: float | None
) -> tuple[float, list[str]]:
    """Seconds a volume, and notes on where the sources disagree.

    The sidecar wins over the study's own figure, and that over the image's header. Many programs
    write 1 into a header whatever the truth, so that value counts as none.
    """
    if "RepetitionTime" in sidecar:
        value, origin = sidecar["RepetitionTime"], "the sidecar"
        if type(value) not in (int, float) or not SHORTEST_TR <= value <= LONGEST_TR:
            cause = f"the sidecar's RepetitionTime, {value!r}, is no repetition time in seconds"
            raise InputError(cause, fix="Correct the sidecar.", code="no_tr")
    elif stated:
        value, origin = stated, "data.tr"
    elif header and header != 1 and SHORTEST_TR <= header <= LONGEST_TR:
        return header, [f"The TR of {header:g} s comes from the header alone."]
    else:
        doubt = "" if header is None else f" (the header's {header:g} cannot be trusted)"
        cause = f"the repetition time is needed, but no sidecar gives it{doubt}"
        raise InputError(cause, fix="Set data.tr, in seconds.", code="no_tr")
    return float(value), [
        f"The TR is taken as {value:g} s from {origin}, although {name} says {other:g}."
        for name, other in (("data.tr", stated), ("the header", header))
        if other is not None and not math.isclose(other, value, rel_tol=1e-3)
    ]


def start_time(sidecar: Mapping[str, Any], tr: float, volumes: int) -> float:
    """When the first stored volume was taken, in the events' time.

    fMRIPrep writes the moment within a volume that slice-time correction aligned it to. A series
    whose first volumes were cut starts that many TRs later.
    """
    start = sidecar.get("StartTime", 0)
    if type(start) not in (int, float) or not 0 <= start <= max(volumes / 2, 1) * tr:
        cause = f"the sidecar's StartTime, {start!r}, is no time in seconds early in the run"
        raise InputError(cause, fix="Correct the sidecar.", code="bad_events")
    return start
