"""Write a small simulated fMRIPrep folder and its participants table into the folder given.

The path PCC -> MPFC is weaker in patients, who also move more. sub-07 moves far too much, and the
confounds of sub-12 were cut short.
"""

import json
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

CENTRES = {"PCC": (0, -52, 26), "MPFC": (0, 52, -6), "LAG": (-46, -66, 30), "RAG": (50, -62, 30)}
SUBJECTS, VOLUMES, SHAPE = 30, 200, (16, 19, 9)
AFFINE = nib.affines.from_matvec(8 * np.eye(3), [-58, -82, -22])
PLACES = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def signals(rng: np.random.Generator, is_patient: bool) -> dict[str, np.ndarray]:
    noise = rng.normal(size=(VOLUMES, 4))
    for volume in range(1, VOLUMES):
        noise[volume] += 0.4 * noise[volume - 1]
    pcc = noise[:, 0]
    to_mpfc, to_left, to_right = rng.normal([0.3 if is_patient else 0.6, 0.6, 0.5], 0.08)
    left = to_left * pcc + noise[:, 2]
    right = to_right * pcc + 0.3 * left + noise[:, 3]
    return {"PCC": pcc, "MPFC": to_mpfc * pcc + noise[:, 1], "LAG": left, "RAG": right}


def confounds(rng: np.random.Generator, restlessness: float) -> pd.DataFrame:
    steps = restlessness * rng.standard_t(4, (VOLUMES, 6)) * np.repeat([0.015, 3e-4], 3)
    displacement = np.abs(steps) @ np.repeat([1, 50], 3)
    return pd.DataFrame(steps.cumsum(axis=0), columns=MOTION).assign(
        framewise_displacement=[np.nan, *displacement[1:]],
        white_matter=rng.normal(700, 2, VOLUMES),
        csf=rng.normal(1200, 4, VOLUMES),
    )


def write_subject(root: Path, number: int, is_patient: bool) -> None:
    rng, subject = np.random.default_rng(number), f"sub-{number:02}"
    table = confounds(rng, 8 if number == 7 else rng.uniform(1, 2) + 0.3 * is_patient)
    artefact = 10 * table.trans_z.to_numpy() + table.csf.to_numpy() - 1200
    bold = 1000 + artefact + rng.normal(0, 4, (*SHAPE, VOLUMES))
    for name, signal in signals(rng, is_patient).items():
        bold[np.linalg.norm(PLACES - CENTRES[name], axis=-1) <= 12] += 8 * signal
    (folder := root / subject / "func").mkdir(parents=True, exist_ok=True)
    run = f"{folder}/{subject}_task-rest"
    space = f"{run}_space-MNI152NLin2009cAsym"
    image = nib.Nifti1Image(bold.astype(np.int16), AFFINE)
    image.header.set_zooms((8, 8, 8, 2))
    image.to_filename(f"{space}_desc-preproc_bold.nii.gz")
    nib.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE).to_filename(f"{space}_desc-brain_mask.nii.gz")
    Path(f"{space}_desc-preproc_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    table = table[:150] if number == 12 else table
    table.to_csv(f"{run}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")


def main(folder: Path) -> None:
    root, rows = folder / "fmriprep", ["participant_id\tgroup\tage"]
    for number in range(1, SUBJECTS + 1):
        write_subject(root, number, is_patient := number % 2 == 1)
        group = "Patient" if is_patient else "Control"
        rows.append(f"sub-{number:02}\t{group}\t{20 + number * 7 % 31}")
    (root / "dataset_description.json").write_text(json.dumps({"Name": "Simulated"}))
    (folder / "participants.tsv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
