"""The demo's simulated data: BOLD images with one planted group difference, and planted faults."""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from sem_core.arrays import Floats
from sem_core.errors import InputError
from sem_core.imaging.nifti import Grid
from sem_core.imaging.regions import Sphere
from sem_core.tables.files import replacing, write_text
from sem_core.tables.write import write_table

CENTRES = {
    "Visual": (-12, -84, 6),
    "Parietal": (-30, -60, 48),
    "Temporal": (-54, -42, 6),
    "Prefrontal": (-42, 30, 24),
    "Motor": (-36, -18, 54),
}
"""In causal order: every path runs from an earlier region to a later one."""
PATHS = {
    ("Visual", "Parietal"): 0.5,
    ("Visual", "Temporal"): 0.45,
    ("Parietal", "Prefrontal"): 0.35,
    ("Temporal", "Prefrontal"): 0.5,
    ("Parietal", "Motor"): 0.25,
    ("Prefrontal", "Motor"): 0.35,
}
PLANTED_PATH, PATIENTS_VALUE = ("Temporal", "Prefrontal"), 0.2
PLANTED_FAULTS = {
    "sub-03": "extra path",
    "sub-08": "truncated file",
    "sub-14": "no signal in Temporal",
    "sub-25": "extra path",
    "sub-31": "missing file",
}
_GROUPS = ["Patient"] * 20 + ["Control"] * 20 + ["Relative"]
_VOLUMES, _TR, _AUTOCORRELATION = 240, 2.0, 0.5
_GRID = Grid(
    (12, 24, 13), np.array([[6.0, 0, 0, -66], [0, 6, 0, -96], [0, 0, 6, -6], [0, 0, 0, 1]])
)


def write_demo(folder: Path, config: Path) -> Path:
    """Lay the demo study out in ``folder``, keeping any edits there. Returns its study file."""
    study, fix = folder / "study.yaml", "Name a new folder for the demo."
    if not study.exists():
        if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
            raise InputError("this is not an empty folder", str(folder), fix)
        write_text(folder / "demo-model.txt", config.with_name("demo-model.txt").read_text())
        write_text(study, config.read_text().replace("../", ""))
    elif not (folder / "demo-model.txt").exists():
        raise InputError("this folder holds another study", str(folder), fix)
    simulate_once(folder / "demo")
    return study


def simulate_once(folder: Path) -> None:
    """Write the images and the participants table, unless they are there."""
    table = folder / "participants.tsv"
    if table.exists():
        return
    print(f"Simulating the demo's images in {folder}", file=sys.stderr)
    (folder / "bold").mkdir(parents=True, exist_ok=True)
    rows = []
    for number, group in enumerate(_GROUPS, start=1):
        subject, rng = f"sub-{number:02}", np.random.default_rng([2, number])
        fault = PLANTED_FAULTS.get(subject, "")
        rows.append([subject, group, int(rng.integers(20, 60)), fault])
        if fault != "missing file":
            image = _image(_series(group, fault, rng), fault, rng)
            content = igzip.compress(image.to_bytes(), 1, mtime=0)
            size = len(content) // 2 if fault == "truncated file" else len(content)
            with replacing(folder / "bold" / f"{subject}_bold.nii.gz") as scratch:
                scratch.write_bytes(content[:size])
    write_table(table, ["participant_id", "group", "age", "planted_fault"], rows)


def _series(group: str, fault: str, rng: np.random.Generator) -> Floats:
    """Regions of unit variance, so that the planted path alone differs on either scale."""
    names = list(CENTRES)
    values = PATHS | ({PLANTED_PATH: PATIENTS_VALUE} if group == "Patient" else {})
    values = {path: value + rng.normal(0, 0.04) for path, value in values.items()}
    if fault == "extra path":
        values["Temporal", "Motor"] = -0.8
    paths = np.zeros((len(names), len(names)))
    for (source, target), value in values.items():
        paths[names.index(target), names.index(source)] = value
    total = np.linalg.inv(np.eye(len(names)) - paths)
    residual = np.linalg.solve(total**2, np.ones(len(names))).clip(0.1)

    noise = rng.normal(size=(_VOLUMES, len(names)))
    for volume in range(1, _VOLUMES):
        noise[volume] = (
            _AUTOCORRELATION * noise[volume - 1] + np.sqrt(1 - _AUTOCORRELATION**2) * noise[volume]
        )
    return noise * np.sqrt(residual) @ total.T


def _image(series: Floats, fault: str, rng: np.random.Generator) -> nib.Nifti1Image:
    data = 1000 + 4 * rng.standard_normal((*_GRID.shape, _VOLUMES), dtype=np.float32)
    for (name, centre), signal in zip(CENTRES.items(), series.T, strict=True):
        voxels = tuple(Sphere(name, centre, 10).indices(_GRID).T)
        data[voxels] = 0 if fault == f"no signal in {name}" else data[voxels] + 10 * signal
    image = nib.Nifti1Image(np.rint(data).astype(np.int16), _GRID.affine)
    image.header.set_zooms((6, 6, 6, _TR))
    image.header.set_xyzt_units("mm", "sec")
    return image
