"""Maps on a volume grid: as images, and as slices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale
from cortide.viz.page import Rendering
from cortide_atlases.atlas import mni_positions
from cortide_runtime.errors import InputError

_ANOTHER_TEMPLATE = 5  # NIfTI's code "mni" would claim MNI152, which lies some mm from MNI305


def volume_image(values: xr.DataArray) -> Any:
    """A NIfTI image in MNI space, NaN off the grid. Other dimensions become its fourth axis."""
    from nibabel import Nifti1Image

    mni = mni_positions(values)
    corner, step = mni.min(axis=0), np.diff(np.unique(mni[:, 0].round(2))).min()
    voxels = (mni - corner) / step
    if np.abs(voxels - voxels.round()).max() > 0.05:
        raise InputError("The points are not an MNI grid. Make the forward model with grid=.")
    flat = values.transpose("point", ...).values.reshape(len(mni), -1)
    volume = np.full(
        (*(voxels.max(axis=0).round().astype(int) + 1), flat.shape[1]), np.nan, np.float32
    )
    volume[tuple(voxels.round().astype(int).T)] = flat
    affine = np.diag([step, step, step, 1])
    affine[:3, 3] = corner
    image = Nifti1Image(volume[..., 0] if values.ndim == 1 else volume, affine)
    image.set_sform(affine, _ANOTHER_TEMPLATE)
    image.set_qform(affine, _ANOTHER_TEMPLATE)
    image.header.set_xyzt_units("mm")
    quantity = str(values.attrs.get("quantity", values.name or ""))
    image.header["descrip"] = f"MNI305; {quantity.replace('²', '^2')}".encode("ascii", "replace")[
        :79
    ]
    return image


def _outline(cut: Any, inside: np.ndarray, affine: np.ndarray) -> None:
    """On one of nilearn's slices, whose axes are in mm."""
    inside, across = np.pad(inside, 1), "xyz".index(cut.direction)
    mm = [affine[k, 3] + affine[k, k] * (np.arange(inside.shape[k]) - 1) for k in range(3)]
    plane = inside.take(abs(mm.pop(across) - cut.coord).argmin(), across)
    if plane.any():
        limits = cut.ax.axis()
        cut.ax.contour(*mm, plane.T, [0.5], colors="k", linewidths=1)
        cut.ax.axis(limits)


def plot_slices(
    values: xr.DataArray,
    limits: tuple[float, float] | None,
    threshold: float | None,
    outline: Any,
    *,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
) -> Figure:
    """Three slices through the largest value, over the MNI template."""
    from nilearn import image, plotting

    if values.ndim > 1 or values.isnull().all():
        raise InputError("Slices show one value a point. Select or average the other dimensions.")
    scale = colour_scale(values.values, limits, cmap)
    favoured = 1 if outline is None or not np.any(outline) else np.asarray(outline)
    peak = mni_positions(values)[np.nanargmax(np.abs(values.values) * favoured)]
    figure = Rendering(figsize=(7, 3.4), dpi=200)
    volume = volume_image(values)
    slices = plotting.plot_stat_map(
        image.new_img_like(volume, np.nan_to_num(volume.get_fdata())),
        cut_coords=peak,
        figure=figure,
        axes=figure.add_axes((0, 0.2, 1, 0.7)),
        cmap=scale.cmap,
        vmin=scale.norm.vmin,
        vmax=scale.norm.vmax,
        threshold=threshold or 1e-36,
        symmetric_cbar=False,
        colorbar=False,
        draw_cross=False,
        transparency=0.8,
        resampling_interpolation="nearest",
    )
    if outline is not None and np.any(outline):
        inside = volume_image(values.copy(data=np.asarray(outline, float)))
        for axes in slices.axes.values():
            _outline(axes, np.nan_to_num(inside.get_fdata()), inside.affine)
    bar = figure.colorbar(
        scale, figure.add_axes((0.32, 0.13, 0.36, 0.03)), orientation="horizontal"
    )
    bar.set_label(label or "", size=9, parse_math=False)
    figure.suptitle(title or "", size=10, parse_math=False)
    return figure
