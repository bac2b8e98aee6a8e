"""Maps on a volume grid: as images, and as slices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cortide.viz import layout
from cortide.viz.colours import FADED
from cortide.viz.picture import FigureOptions
from cortide_atlases.mne_objects import as_numbers
from cortide_atlases.parcellation import mni_positions
from cortide_atlases.template import anatomy_image
from cortide_runtime.errors import InputError

_PLANES = ((0, 1, 2), (1, 0, 2), (2, 0, 1))  # the axes that run across, to the right and up
_SPANS = np.array([[-78, 78], [-112, 78], [-66, 90]])  # mm of each axis that are shown
_OPACITY = 0.8  # of the map over the anatomy
_MARGIN = 22  # mm under the slices, for the text
_BACKGROUND = 10  # the anatomy's grey level, of 255, below which it is left blank
_GRID_TOLERANCE = 0.05  # voxels by which a point may lie off the grid
_LENGTHS = np.ptp(_SPANS, axis=1)
SLICES_SIZE = sum(_LENGTHS[plane[1]] for plane in _PLANES), _LENGTHS.max() + _MARGIN
_ANOTHER_TEMPLATE = 5  # NIfTI's code "mni" would claim MNI152, which lies some mm from MNI305


def voxels_of(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray, float]:
    """Put values over points on their grid.

    Returns an array of x, y, z and maps, NaN off the grid; the first voxel's MNI position; and the
    voxels' size, both in mm.
    """
    mni = mni_positions(values)
    corner, step = mni.min(axis=0), np.diff(np.unique(mni[:, 0].round(2))).min()
    voxels = (mni - corner) / step
    if np.abs(voxels - voxels.round()).max() > _GRID_TOLERANCE:
        raise InputError("The points are not an MNI grid. Make the forward model with grid=.")
    flat = values.transpose("point", ...).values.reshape(len(mni), -1)
    indices = voxels.round().astype(int)
    volume = np.full((*(indices.max(axis=0) + 1), flat.shape[1]), np.nan, np.float32)
    volume[tuple(indices.T)] = flat
    return volume, corner, step


def volume_image(values: xr.DataArray) -> Any:
    """A NIfTI image in MNI space, NaN off the grid. Other dimensions become its fourth axis."""
    from nibabel import Nifti1Image

    volume, corner, step = voxels_of(values)
    affine = np.diag([step, step, step, 1])
    affine[:3, 3] = corner
    image = Nifti1Image(volume[..., 0] if values.ndim == 1 else volume, affine)
    image.set_sform(affine, _ANOTHER_TEMPLATE)
    image.set_qform(affine, _ANOTHER_TEMPLATE)
    image.header.set_xyzt_units("mm")
    quantity = str(values.attrs.get("quantity", values.name or ""))
    description = f"MNI305; {quantity.replace('²', '^2')}".encode("ascii", "replace")
    image.header["descrip"] = description[:79]  # the field has 80 bytes
    return image


def strongest_point(values: xr.DataArray, *masks: Any) -> np.ndarray:
    """The MNI position in mm of the largest absolute value of any map, within the first of the
    masks that holds a point."""
    sizes = np.nan_to_num(abs(values).transpose(..., "point").values, nan=-1)
    favoured = next((np.asarray(mask) > 0 for mask in masks if np.any(mask)), True)
    heights = np.where(favoured, sizes, -1).reshape(-1, values.sizes["point"]).max(axis=0)
    return mni_positions(values)[heights.argmax()]


def _cut(grid: tuple, plane: tuple[int, ...], at: float) -> tuple[np.ndarray, np.ndarray]:
    """A slice at ``at`` mm, as rows upwards x columns; and its left, right, bottom and top in
    mm."""
    voxels, corner, step = grid
    row = round((at - corner[plane[0]]) / step)
    image = voxels.take(row, plane[0], mode="clip").T.astype(float)
    image = image if 0 <= row < voxels.shape[plane[0]] else np.full(image.shape, np.nan)
    edges = [corner[k] + step * np.array([-0.5, voxels.shape[k] - 0.5]) for k in plane[1:]]
    return image, np.concatenate(edges)


def plot_slices(
    values: xr.DataArray,
    scale: ScalarMappable,
    figure_options: FigureOptions,
    *,
    through: Any,
    outline: np.ndarray | None,
    significant: np.ndarray | None,
) -> Figure:
    """Three slices over the MNI template, side by side in one pair of axes, which are in mm."""

    def grid_of(at_points: np.ndarray) -> tuple:
        voxels, corner, step = voxels_of(values.copy(data=np.asarray(at_points, float)))
        return voxels[..., 0], corner, step

    if (through := as_numbers(through, "x, y and z in MNI mm, for through")).shape != (3,):
        raise InputError("through is x, y and z in MNI mm, such as (-40, -20, 10).")
    size, anatomy = SLICES_SIZE, anatomy_image(2)
    axes, left = figure_options.panel(size[1] / size[0], has_scale=True), 0.0
    opacities = np.where(True if significant is None else significant, _OPACITY, FADED)
    opacities = np.broadcast_to(opacities, values.shape)
    style = {"size": np.clip(3 * layout.inches_of(axes)[0], 4, layout.TICK_SIZE), "va": "bottom"}
    for plane in _PLANES:
        across, right, up = plane
        shift = np.repeat(
            [left - _SPANS[right, 0], size[1] / 2 + _MARGIN / 2 - _SPANS[up].mean()], 2
        )
        grey, edges = _cut(anatomy, plane, through[across])
        image_style = {"origin": "lower", "interpolation": "nearest"}
        image, extent = _cut(grid_of(values.values), plane, through[across])
        alpha = np.nan_to_num(_cut(grid_of(opacities), plane, through[across])[0])
        colours = {"cmap": scale.cmap, "norm": scale.norm, "alpha": alpha, "zorder": 1}
        axes.imshow(image, extent=extent + shift, **colours, **image_style)
        grey[grey < _BACKGROUND] = np.nan
        axes.imshow(grey, "gray", vmin=0, vmax=255, extent=edges + shift, zorder=0, **image_style)
        if outline is not None:
            inside = np.nan_to_num(_cut(grid_of(outline), plane, through[across])[0])
            _outline(axes, inside, extent + shift)
        name = f"{'xyz'[across]} = {through[across]:.0f}".replace("-", "\N{MINUS SIGN}")
        axes.text(left + _LENGTHS[right] / 2, 0, name, ha="center", **style)
        if right == 0:
            axes.text(left + 8, 0, "L", ha="left", **style)
            axes.text(left + _LENGTHS[right] - 8, 0, "R", ha="right", **style)
        left += _LENGTHS[right]
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), aspect="equal")
    axes.set_axis_off()
    return figure_options.finish(axes, scale)


def _outline(axes: Any, inside: np.ndarray, extent: np.ndarray) -> None:
    if inside.any():
        step = (extent[1] - extent[0]) / inside.shape[1]
        padded = tuple(extent + step * np.array([-1, 1, -1, 1]))
        axes.contour(
            np.pad(inside, 1), [0.5], origin="lower", extent=padded, colors="k", linewidths=1
        )
