"""One simulated recording, written as each program writes it.

A writer takes the path and a frame of volumes x regions, whose values in the atlas are ``CODES``.
"""

import gzip

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.io import savemat

from tests.imaging.lab import AFFINE, LABELS

CODES = {"A": 53, "B": 7, "C": 2001, "D": 18}
"""Not in the regions' order, so that names which go by position are wrong."""


def in_atlas_order(series):
    return series[sorted(series, key=CODES.get)]


def coded(series):
    return in_atlas_order(series).rename(columns=CODES)


def lines(path, rows):
    path.write_text("".join(f"{row}\n" for row in rows))


def cells(values, form="{:f}"):
    return "".join("\t" + form.format(value) for value in values)


def netts(path, series, labelled=True):
    rows = (f"{code}{cells(values, '{:.3e}')}" for code, values in coded(series).items())
    lines(path, (row if labelled else row.partition("\t")[2] for row in rows))


def roistats(header, row, labels=CODES, statistics=("Mean",)):
    """``row`` is what stands before the numbers of a volume."""

    def write(path, series):
        series = in_atlas_order(series)
        heads = "".join(f"\t{kind}_{labels[name]}  " for name in series for kind in statistics)
        values = np.repeat(series.to_numpy(), len(statistics), axis=1)
        values[:, [kind != statistics[0] for kind in statistics] * len(labels)] = 57
        body = [row.format(volume) + cells(means) for volume, means in enumerate(values)]
        lines(path, [header + heads, *body] if header else body)

    return write


def a_file_a_region(write):
    def each(path, series):
        for name in series:
            write(path.with_name(path.name.replace("{region}", name)), series[name].to_numpy())

    return each


def conn(path, series, others=0):
    """With a tissue of several components, and perhaps volumes of ``others`` conditions."""
    values = np.vstack([series, np.random.default_rng(0).normal(size=(others, 4))])
    data = np.empty((1, 6), dtype=object)
    data[0] = [np.tile(values[:, :1] ** 2, 3), *values.T[:, :, None], np.empty((0, 0))]
    weights = np.empty((1, 2), dtype=object)
    weights[0] = [(np.arange(len(values)) < len(series))[:, None] * 0.9, np.ones((len(values), 1))]
    names = np.array([["White Matter", *series, "scrubbing"]], dtype=object)
    savemat(path, {"data": data, "names": names, "conditionweights": weights, "xyz": np.eye(3)})


def beside(numbers, turned=False):
    """Without a header, and with these numbers beside the volumes."""

    def write(path, series):
        values = np.column_stack([numbers(np.arange(len(series))), in_atlas_order(series)])
        np.savetxt(path, values.T if turned else values)

    return write


def zeroed(path, series):
    pd.concat([series, series[:9] * 0]).to_csv(path, sep=" ", index=False)


def from_five(series):
    return series.set_axis(np.arange(len(series)) + 5)


SAME_NAMES = dict(zip(CODES, CODES, strict=True))
SERIES = {
    "header.tsv": lambda p, s: s.to_csv(p, sep="\t", index=False),
    "rows.csv": lambda p, s: s.T.to_csv(p),
    "bare.txt": lambda p, s: np.savetxt(p, in_atlas_order(s)),
    "bare-rows.csv": lambda p, s: np.savetxt(p, in_atlas_order(s).T, delimiter=","),
    "codes.tsv": lambda p, s: s.rename(columns=CODES).to_csv(p, sep="\t", index=False),
    "codes-rows.csv": lambda p, s: s.rename(columns=CODES).T.to_csv(p, header=False),
    "codes-and-index.csv": lambda p, s: from_five(s).rename(columns=CODES).to_csv(p),
    "codes-below.txt": lambda p, s: np.savetxt(p, np.vstack([s, [*CODES.values()]])),
    "codes.npy": lambda p, s: np.save(p, np.vstack([[*CODES.values()], s]).T),
    "names-and-codes.csv": lambda p, s: pd.concat([pd.DataFrame([CODES]), s]).to_csv(
        p, index=False
    ),
    "hashes.1D": lambda p, s: s.rename(columns=lambda n: f"#{CODES[n]}").to_csv(
        p, sep="\t", index=False
    ),
    "index.txt": beside(lambda volumes: volumes + 11),
    "index-with-gaps.txt": beside(lambda volumes: volumes + volumes // 7),
    "times.txt": beside(lambda volumes: 0.36 + 0.72 * volumes),
    "times-rows.txt": beside(lambda volumes: 2.5 * volumes, turned=True),
    "r-write-table.txt": lambda p, s: from_five(s).to_csv(p, sep=" ", index_label=False, quoting=2),
    "r-write-csv2.csv": lambda p, s: from_five(s).to_csv(p, sep=";", decimal=","),
    "r-names.csv": lambda p, s: s.rename(columns=lambda n: f"X{CODES[n]}").to_csv(p, index=False),
    "workbook.xlsx": lambda p, s: s.to_excel(p),
    "zeroed.1D": zeroed,
    "labelled.netts": netts,
    "plain.netts": lambda p, s: netts(p, s, labelled=False),
    "roistats.1D": roistats("File\tSub-brick", "my errts+tlrc\t{}[?]"),
    "roistats-named.1D": roistats("File\tSub-brick", "e+tlrc\t{}", SAME_NAMES),
    "roistats-more.1D": roistats("File\tSub-brick", "e\t{}[?]", CODES, ("NZMean", "NZcount")),
    "roistats-1d.1D": roistats("#File\tSub-brick\n\t\t#", "#e+tlrc\t{}[?]\n\t\t"),
    "roistats-r.1D": roistats("name\t\t", "e+tlrc_{}[?]\t\t"),
    "roistats-quiet.1D": roistats("", ""),
    "maskave_{region}.1D": a_file_a_region(lambda p, v: lines(p, (f"{x:g} [9 voxels]" for x in v))),
    "sigma_{region}.1D": a_file_a_region(
        lambda p, v: lines(p, (f"{x:g}  3 [9 voxels]" for x in v))
    ),
    "indiv_{region}.netts": a_file_a_region(lambda p, v: lines(p, ["7" + cells(v, "{:.3e}")])),
    "meants_{region}.txt": a_file_a_region(np.savetxt),
    "VOI_{region}.mat": a_file_a_region(lambda p, v: savemat(p, {"Y": v, "xY": {"u": v[:, None]}})),
    "array.npz": lambda p, s: np.savez(p, series=in_atlas_order(s), tr=2),
    "matrix.mat": lambda p, s: savemat(p, {"ROISignals": in_atlas_order(s).to_numpy()}),
    "conn.mat": conn,
    "conn-condition.mat": lambda p, s: conn(p, s, others=20),
}


def fisher(series, diagonal):
    values = np.arctanh(series.corr() - np.eye(4))
    return values.mask(np.eye(4, dtype=bool), diagonal)


def netcc(labels):
    def write(path, series):
        series = in_atlas_order(series)
        head = ["# 4  # Number of network ROIs", "# 2  # Number of netcc matrices"]
        if labels:
            head += ["# WITH_ROI_LABELS", " \t".join(f"{labels[name]:>11}" for name in series)]
        head.append(" \t".join(f"{CODES[name]:11}" for name in series))
        for title, block in (("CC", series.corr()), ("FZ", fisher(series, 4))):
            head += [f"# {title}", *(cells(row, "{:12.4f}")[1:] for row in block.to_numpy())]
        lines(path, head)

    return write


def conn_matrix(path, series):
    names = np.array([[*series, "Effect of rest"]], dtype=object)
    values = np.column_stack([fisher(series, np.nan), np.zeros(4)])
    savemat(path, {"Z": values, "names": names[:, :4], "names2": names, "SE": np.ones(5)})


MATRICES = {
    "covariance.csv": lambda p, s: s.cov().to_csv(p),
    "bare.npy": lambda p, s: np.save(p, in_atlas_order(s).corr()),
    "codes.csv": lambda p, s: s.rename(columns=CODES).corr().to_csv(p),
    "codes-above.csv": lambda p, s: s.rename(columns=CODES).corr().to_csv(p, index=False),
    "codes-beside.csv": lambda p, s: s.rename(columns=CODES).corr().to_csv(p, header=False),
    "z-infinite.csv": lambda p, s: fisher(s, np.inf).to_csv(p),
    "z-capped.tsv": lambda p, s: fisher(s, np.arctanh(0.9999)).to_csv(p, sep="\t"),
    "named.netcc": netcc(SAME_NAMES),
    "numbered.netcc": netcc({name: f"{code:03}" for name, code in CODES.items()}),
    "unlabelled.netcc": netcc(None),
    "conn.mat": conn_matrix,
}


def brik(path, data, packed=False):
    """Short integers, with a factor for each volume."""
    data = data.reshape(*data.shape[:3], -1)
    factors = np.abs(data).max(axis=(0, 1, 2)) / 32000
    attributes = {
        "DATASET_RANK": ("integer", [3, data.shape[3]]),
        "DATASET_DIMENSIONS": ("integer", [*data.shape[:3], 0]),
        "BRICK_TYPES": ("integer", [1] * data.shape[3]),
        "BRICK_FLOAT_FACS": ("float", [*factors, 0][: max(len(factors), 1)]),
        "DELTA": ("float", [-3, -3, 3]),
        "IJK_TO_DICOM_REAL": ("float", (AFFINE[:3] * [[-1], [-1], [1]]).ravel()),
        "TAXIS_NUMS": ("integer", [data.shape[3], 0, 77001]),
        "TAXIS_FLOATS": ("float", [0, 2000, 0]),
        "BYTEORDER_STRING": ("string", ["'MSB_FIRST~"]),
    }
    stem = path.name.rpartition("+tlrc")[0] + "+tlrc"
    path.with_name(f"{stem}.HEAD").write_text(
        "".join(
            f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(values)}\n"
            f"{' '.join(map(str, values))}\n"
            for name, (kind, values) in attributes.items()
        )
    )
    stored = np.rint(data / np.where(factors, factors, 1)).astype(">i2").tobytes(order="F")
    name = f"{stem}.BRIK.gz" if packed else f"{stem}.BRIK"
    path.with_name(name).write_bytes(gzip.compress(stored) if packed else stored)


def saved_as(kind, ending=None):
    def write(path, data):
        kind(data.astype(np.float32), AFFINE).to_filename(path.with_suffix(ending or path.suffix))

    return write


def volume_files(kind, ending):
    def write(path, data):
        for volume in range(data.shape[3]):
            name = path.name.partition("*")[0] + f"-0004-{volume + 6}-{volume + 6:06}{ending}"
            saved_as(kind)(path.with_name(name), data[..., volume])

    return write


IMAGES = {  # these take an array, of 3 or 4 dimensions
    "single.nii.gz": saved_as(nib.Nifti1Image),
    "pair.img": saved_as(nib.Nifti1Pair),
    "pair2.hdr": saved_as(nib.Nifti2Pair),
    "analyze.img": saved_as(nib.Spm2AnalyzeImage),
    "freesurfer.mgz": saved_as(nib.MGHImage),
    "freesurfer.mgh": saved_as(nib.MGHImage),
    "errts+tlrc.BRIK": brik,
    "packed+tlrc": lambda path, data: brik(path, data, packed=True),
}
RUNS = IMAGES | {
    "swrf*.nii": volume_files(nib.Nifti1Image, ".nii"),
    "swf*": volume_files(nib.Nifti1Pair, ".img"),
    "zeroed+tlrc.*": lambda path, data: brik(path, np.concatenate([data, 0 * data[..., :9]], 3)),
}


def image_of(series):
    return series.to_numpy().T[LABELS - 1]


ATLAS = np.array([*CODES.values()])[LABELS - 1]
_XML = (
    '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
    '<atlas version="1.0"><header>{}</header><data>{}</data></atlas>'
)
LABEL_FILES = {  # the text around the regions, and a region's own
    "bids.tsv": ("name\tindex\n{}", "{name}\t{code}\n"),
    "xcpd.tsv": ("index\tlabel\tnetwork_label\n{}", "{code}\t{name}\tn/a\n"),
    "schaefer.csv": ("ROI Label,ROI Name,R,A,S\n{}", "{code},{name},-32,-42,-20\n"),
    "schaefer_order.txt": ("{}", "{code}\t{name}\t120\t18\t131\t0\n"),
    "schaefer_info.txt": ("{}", "{name}\n{code} 120 18 131 255\n"),
    "fsleyes.lut": ("{}", "{code} 0.47 0.07 0.51 {name}\n"),
    "itksnap.txt": (
        '####\n# IDX -R- LABEL\n####\n0 0 0 0 0 0 0 "Clear Label"\n{}',
        ' {code} 255 0 0 1 1 1 "{name}"\n',
    ),
    "freesurfer.txt": (
        "#No. Label Name:   R G B A\n\n0  Unknown  0 0 0 0\n{}"
        "#######\n9 Spare 1 1 1 0\n10 Spare 1 1 2 0\n",
        "{code}   {name}\t 70 130 180 0\n",
    ),
    "ROI_MNI_V4.txt": ("{}", "F{name}G\t{name}\t{code}\n"),
    "aal.xml": (_XML.format("", "{}"), "<label><index>{code}</index><name>{name}</name></label>"),
    "fsl-label.xml": (
        _XML.format("<type>Label</type>", '<label index="0">Unclassified</label>{}'),
        '<label index="{code}" x="1">{name}</label>',
    ),
}


def label_text(name, codes=CODES):
    around, region = LABEL_FILES[name]
    return around.format("".join(region.format(name=n, code=code) for n, code in codes.items()))
