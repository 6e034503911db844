"""Confound tables and motion files: head motion, and the regressors of named strategies."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sem_core.arrays import Bools, Floats
from sem_core.errors import InputError, suggest
from sem_core.tables.grid import repeated
from sem_core.tables.numbers import read_numbers

MotionFormat = Literal["spm", "fsl", "afni", "hcp"]
Strategy = Literal[
    "motion6",
    "motion12",
    "motion24",
    "wm_csf",
    "global_signal",
    "cosine",
    "acompcor",
    "9p",
    "36p",
    "simple",
    "compcor",
]

HEAD_RADIUS = 50.0
"""Millimetres of displacement a radian of rotation (Power et al. 2012)."""
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_FD = "framewise_displacement"
_DIFFERENCE = re.compile(r"derivative|displacement|dvars|rmsd|^fd$", re.IGNORECASE)
_TISSUE = ("white_matter", "csf")
_LAYOUTS = {  # where each of MOTION stands, and radians a unit of rotation
    "spm": ((0, 1, 2, 3, 4, 5), 1.0),
    "fsl": ((3, 4, 5, 0, 1, 2), 1.0),
    "afni": ((4, 5, 3, 1, 2, 0), np.pi / 180),
    "hcp": ((0, 1, 2, 3, 4, 5), np.pi / 180),
}
_TERMS = ("", "_derivative1", "_power2", "_derivative1_power2")
_EXPANDED = {  # the signals, and how many of _TERMS each gives
    "motion6": (MOTION, 1),
    "motion12": (MOTION, 2),
    "motion24": (MOTION, 4),
    "wm_csf": (_TISSUE, 1),
    "global_signal": (("global_signal",), 1),
    "9p": ((*MOTION, *_TISSUE, "global_signal"), 1),
    "36p": ((*MOTION, *_TISSUE, "global_signal"), 4),
    "simple": (MOTION, 4),
    "compcor": (MOTION, 4),
}
_COMPONENTS_A_TISSUE = 5
_FORMAT_FIX = "If it is a motion file, set data.motion_format to spm, fsl, afni or hcp."


@dataclass(frozen=True)
class Confounds:
    """One run's nuisance signals by name. Columns without a name are numbered from 1."""

    path: Path
    columns: dict[str, Floats]
    volumes: int
    notes: tuple[str, ...]

    def displacement(self) -> Floats | None:
        """Framewise displacement in mm, NaN for the first volume; None without motion."""
        if _FD in self.columns:
            return np.concatenate([[np.nan], self.columns[_FD][1:]])
        if not self.columns.keys() >= set(MOTION):
            return None
        steps = np.abs(np.diff([self.columns[name] for name in MOTION], prepend=np.nan))
        return steps[:3].sum(axis=0) + HEAD_RADIUS * steps[3:].sum(axis=0)

    def require_displacement(self) -> None:
        if (displacement := self.displacement()) is None:
            cause = f"it has neither a column '{_FD}' nor the six motion parameters"
            raise InputError(cause, str(self.path), _FORMAT_FIX, "bad_confounds")
        if not np.isfinite(displacement[1:]).all():
            cause = "head motion is missing for some volumes"
            raise InputError(cause, str(self.path), code="bad_confounds")

    def unsteady(self) -> int:
        """How many initial volumes fMRIPrep found not to be in a steady state."""
        flags = [v for name, v in self.columns.items() if name.startswith("non_steady_state")]
        return int(max((np.flatnonzero(flag > 0).max(initial=-1) + 1 for flag in flags), default=0))

    def regressors(
        self, strategies: Sequence[Strategy], columns: Sequence[str], sidecar: Mapping[str, Any]
    ) -> dict[str, Floats]:
        """The strategies' regressors and the columns, which may hold ``*``, each once."""
        names = [name for strategy in strategies for name in self._names(strategy, sidecar)]
        for pattern in columns:
            starred = pattern.replace("[", "[[]")
            # Spikes and cosines vary in number from run to run, and a run may have none.
            optional = pattern.startswith(("motion_outlier", "non_steady_state", "cosine"))
            matching = [name for name in self.columns if fnmatchcase(name, starred)]
            names += matching if matching or (optional and "*" in pattern) else [pattern]
        return {name: self._column(name) for name in names}

    def _names(self, strategy: Strategy, sidecar: Mapping[str, Any]) -> list[str]:
        signals, terms = _EXPANDED.get(strategy, ((), 0))
        names = [signal + term for signal in signals for term in _TERMS[:terms]]
        if strategy == "simple":
            names += _TISSUE
        if strategy == "compcor":
            names += self._components("combined", sidecar)
        if strategy == "acompcor":
            for mask in ("WM", "CSF"):
                names += self._components(mask, sidecar)[:_COMPONENTS_A_TISSUE]
        # CompCor's components come from high-passed data, so they need the same cosines.
        if strategy in ("cosine", "simple", "compcor", "acompcor"):
            cosines = [name for name in self.columns if name.startswith("cosine")]
            if not cosines and "std_dvars" not in self.columns:  # fMRIPrep's short runs have none
                fix = "Use denoise.high_pass, and strategies without fMRIPrep's cosines."
                cause = f"the strategy '{strategy}' needs cosine columns, and there are none"
                raise InputError(cause, str(self.path), fix, "bad_confounds")
            names += cosines
        return names

    def _components(self, mask: str, sidecar: Mapping[str, Any]) -> list[str]:
        names = [
            name
            for name in self.columns
            if isinstance(about := sidecar.get(name), dict)
            and "_comp_cor_" in name
            and about.get("Mask") == mask
        ]
        if not names:
            cause = f"no JSON sidecar names CompCor components of the mask '{mask}' in this table"
            fix = "Name the components under denoise.columns."
            raise InputError(cause, str(self.path), fix, "bad_confounds")
        return sorted(names, key=lambda name: (len(name), name))

    def _column(self, name: str) -> Floats:
        """A column, or an expansion of one. A difference's first row repeats its second."""
        if name in self.columns:
            values = self.columns[name].copy()
        elif name.endswith("_power2"):
            values = self._column(name.removesuffix("_power2")) ** 2
        elif name.endswith("_derivative1"):
            values = np.diff(self._column(name.removesuffix("_derivative1")), prepend=np.nan)
        else:
            fix = _FORMAT_FIX if name in MOTION else suggest(name, self.columns)
            raise InputError(f"there is no column '{name}'", str(self.path), fix, "bad_confounds")
        if np.isnan(values[0]) and len(values) > 1 and _DIFFERENCE.search(name):
            values[0] = values[1]
        return values


def read_confounds(path: Path, layout: MotionFormat | None = None) -> Confounds:
    """A table with a header, or a motion file whose layout is given or follows from its name."""
    table = read_numbers(path, (*MOTION, _FD), numbered=False)
    values, notes = table.values, list(table.notes)
    names = list(table.columns or (str(number + 1) for number in range(values.shape[1])))
    if repeated(names):
        raise InputError("two columns have the same name", str(path), code="bad_confounds")
    if layout is None and not table.columns:
        layout = "fsl" if path.suffix == ".par" else "spm" if path.name[:3] == "rp_" else None
    if layout and not set(MOTION) <= set(names):
        if len(names) < len(MOTION):
            cause = f"a motion file has six columns, but this has {len(names)}"
            raise InputError(cause, str(path), code="bad_confounds")
        places, radians = _LAYOUTS[layout]
        values[:, places[3:]] *= radians
        for name, place in zip(MOTION, places, strict=True):
            names[place] = name
    columns = {name: column for name, column in zip(names, values.T, strict=True) if name}
    if _FD not in columns and columns.keys() >= set(MOTION):
        steps = np.nansum(np.abs(np.diff([columns[name] for name in MOTION])), axis=1)
        if steps[3:].sum() > steps[:3].sum() / 4:  # real heads give about a fiftieth
            notes.append(
                "The rotations are implausibly large for radians, which inflates framewise "
                "displacement: check data.motion_format."
            )
    return Confounds(path, columns, len(values), tuple(notes))


def read_outliers(path: Path) -> Bools:
    """The volumes that a table marks with 1: XCP-D's outliers, or a matrix of spikes."""
    table = read_numbers(path, [_FD], numbered=False)
    values, names = table.values, table.columns or ()
    if _FD in names:
        values = values[:, [names.index(_FD)]]
    if not np.isin(values, (0, 1)).all():
        cause = "a table of outliers holds 1 for a censored volume, and otherwise 0"
        raise InputError(cause, str(path), code="bad_confounds")
    return values.sum(axis=1) > 0
