"""Which columns of a file are the six motion parameters, and whether a head could move so."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing
from sem_core.tables.plausibility import are_labels

MotionFormat = Literal["spm", "fsl", "afni", "hcp"]

HEAD_RADIUS = 50.0
"""Millimetres of displacement a radian of rotation (Power et al. 2012)."""
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_LAYOUTS = {  # where each of MOTION stands, and radians a unit of rotation
    "spm": ((0, 1, 2, 3, 4, 5), 1.0),
    "fsl": ((3, 4, 5, 0, 1, 2), 1.0),
    "afni": ((4, 5, 3, 1, 2, 0), np.pi / 180),
    "hcp": ((0, 1, 2, 3, 4, 5), np.pi / 180),
}
_UNIT = r"(mm|rad|radians|deg|degrees)?"
_TRANSLATION = re.compile(rf"((t|tr|trans|translation|d)?[xyz]|[xyz]trans\w*|d[slp]){_UNIT}")
_ROTATION = re.compile(rf"((r|rot|rotation)[xyz]|[xyz]rot\w*|pitch|roll|yaw){_UNIT}")
_MOST_MM_A_VOLUME = 5.0


def motion_columns(
    values: Floats, header: Sequence[str] | None, layout: MotionFormat, path: Path
) -> dict[int, tuple[str, Floats]]:
    """The column that each parameter comes from, with its name and its values in mm or radians.

    A header says which they are. Without one, other columns must be of a kind that is known.
    """
    order, radians = _LAYOUTS[layout]
    if header and not _is_generic(header):
        places = _named_places(header, order, path)
    elif layout == "afni" and (parameters := _from_matrices(values)) is not None:
        return dict(enumerate(zip(MOTION, parameters.T, strict=True)))
    else:
        six = _unnamed_places(values, layout, path)
        places = [six[place] for place in order]
    units = (1, 1, 1, radians, radians, radians)
    return {
        place: (name, values[:, place] * unit)
        for place, name, unit in zip(places, MOTION, units, strict=True)
    }


def framewise_displacement(parameters: Sequence[Floats]) -> Floats:
    """Power et al. (2012), in mm, from the series of ``MOTION``. NaN for the first volume."""
    steps = np.abs(np.diff(parameters, prepend=np.nan))
    return steps[:3].sum(axis=0) + HEAD_RADIUS * steps[3:].sum(axis=0)


def check_motion(
    parameters: Sequence[Floats], layout: MotionFormat | None, path: Path
) -> list[str]:
    """Refuse what cannot be head motion, and note rotations that seem to be in another unit."""
    displacement = framewise_displacement(parameters)
    known = displacement[np.isfinite(displacement)]
    if len(known) and (usual := np.median(known)) > _MOST_MM_A_VOLUME:
        cause = f"read as motion, it has the head move {usual:.3g} mm in a typical volume"
        fix = "Check that it is a motion file, and data.motion_format."
        raise InputError(cause, str(path), fix, "bad_confounds")
    steps = np.nansum(np.abs(np.diff(parameters)), axis=1)
    shifts, turns = steps[:3].sum(), steps[3:].sum()  # real heads give about 50 to 1
    if turns > shifts / 4:
        return [
            "The rotations are implausibly large for radians, which inflates framewise "
            "displacement: check data.motion_format."
        ]
    if layout in ("afni", "hcp") and 0 < turns < shifts / 1000:
        return [
            "The rotations are implausibly small for degrees, which hides motion: check "
            "data.motion_format."
        ]
    return []


def _is_generic(header: Sequence[str]) -> bool:
    """Whether the headings only count the columns, as V1, V2 or mot_01, mot_02 do."""
    stems = {re.sub(r"\d+$", "", name) for name in header if name}
    return len(stems) == 1 and not re.search("comp|cos|outlier", stems.pop(), re.IGNORECASE)


def _named_places(header: Sequence[str], order: Sequence[int], path: Path) -> list[int]:
    bare = [re.sub(r"[\W_]", "", name).casefold() for name in header]
    shifts, turns = (
        [place for place, name in enumerate(bare) if kind.fullmatch(name)]
        for kind in (_TRANSLATION, _ROTATION)
    )
    if len(shifts) != 3 or len(turns) != 3:
        cause = f"its header ({listing(header, 6)}) does not name three shifts and three rotations"
        fix = f"Call the motion parameters {listing(MOTION)}, in mm and radians."
        raise InputError(cause, str(path), fix, "bad_confounds")
    return [shifts[place % 3] for place in order[:3]] + [turns[place % 3] for place in order[3:]]


def _unnamed_places(values: Floats, layout: MotionFormat, path: Path) -> list[int]:
    """Six columns, beside nothing but a volume number, spikes, or terms made from those six."""
    places = list(range(values.shape[1]))
    if len(places) == 6 or (layout == "hcp" and len(places) == 12):
        return places
    counted = len(places) > 6 and are_labels(values[:, 0], values[:, 1:])
    if counted and layout == "afni" and len(places) == 9:  # -dfile ends in rmsold and rmsnew
        return places[1:7]
    spikes = [set(column) == {0, 1} for column in values.T]
    places = [place for place in places[int(counted) :] if not spikes[place]]
    if len(places) >= 6 and _are_derived(values[:, places[6:]], values[:, places[:6]]):
        return places
    cause = f"a motion file has six columns, but this has {values.shape[1]}"
    fix = f"Give the six alone, or a header that calls them {listing(MOTION)}."
    if counted and values.shape[1] == 9:
        fix = "If 3dvolreg -dfile wrote it, set data.motion_format to afni."
    raise InputError(cause, str(path), fix, "bad_confounds")


def _are_derived(others: Floats, six: Floats) -> bool:
    """Whether each is a difference, lag or square of one of the six; or ART's summary of them."""
    if others.shape[1] == 1 and others[0, 0] == 0 and (others >= 0).all():
        return True
    if not others.size or len(six) < 5:
        return not others.size
    before, now, after = six[:-2], six[1:-1], six[2:]
    terms = np.hstack([now, before, now - before, after - now, after - before])
    with np.errstate(all="ignore"):
        fit = np.corrcoef(others[1:-1].T, np.hstack([terms, terms**2]).T)
    return bool((np.abs(fit[: others.shape[1], others.shape[1] :]) > 0.99).any(axis=1).all())


def _from_matrices(values: Floats) -> Floats | None:
    """The parameters in ``3dvolreg -1Dmatrix_save``, whose rows are rigid 3 x 4 transforms."""
    if values.shape[1] != 12:
        return None
    matrices = values.reshape(-1, 3, 4)
    turn = matrices[:, :, :3]
    if not np.allclose(turn @ turn.transpose(0, 2, 1), np.eye(3), atol=1e-3):
        return None
    about_x = np.arcsin(turn[:, 2, 1].clip(-1, 1))
    about_y = np.arctan2(-turn[:, 2, 0], turn[:, 2, 2])
    about_z = np.arctan2(-turn[:, 0, 1], turn[:, 1, 1])
    return np.column_stack([matrices[:, :, 3], about_x, about_y, about_z])
