"""Arrays on a grid as xarray objects, with the cells' centres as coordinates."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpsdsl.core import extras

from .facies import Names
from .grid import Grid

if TYPE_CHECKING:
    import xarray


def dataset(
    grid: Grid,
    arrays: Mapping[str, np.ndarray],
    categories: Sequence[int],
    names: Names,
    *,
    leading: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> "xarray.Dataset":
    """Copies of `arrays`, whose last axes are the grid's.

    Args:
        categories, names: an axis called "category" gets these as its coordinates, and the arrays
            "facies" and "mode" get the names as the CF convention's flag attributes.
        leading: for each array that has further axes in front, their names.
        coords: the coordinates of those axes. By default they count from 0.
        attrs: a "seed" is stored as text, since a fresh one has more bits than NetCDF holds.
    """
    library = extras.require("xarray", "xarray", "to_xarray()")
    axes = ("z", "y", "x")[-grid.ndim :]
    variables = {
        name: ((*(leading or {}).get(name, ()), *axes), np.array(array))
        for name, array in arrays.items()
    }
    counted = {
        axis: np.arange(length)
        for dimensions, array in variables.values()
        for axis, length in zip(dimensions, array.shape, strict=True)
    }
    centres = {
        axis: getattr(grid, f"{axis}0") + (np.arange(n) + 0.5) * getattr(grid, f"d{axis}")
        for axis, n in zip(axes, grid.shape, strict=True)
    }
    given: dict[str, Any] = {axis: np.asarray(values) for axis, values in (coords or {}).items()}
    notes = {key: str(value) if key == "seed" else value for key, value in (attrs or {}).items()}
    if "category" in counted:
        given["category"] = np.array(categories)
        if names:
            given["name"] = "category", [names.get(label, str(label)) for label in categories]
    result = library.Dataset(variables, counted | centres | given, notes)
    for labelled in {"facies", "mode"} & arrays.keys() if names else ():
        meanings = " ".join(name.replace(" ", "_") for name in names.values())
        result[labelled].attrs.update(flag_values=list(names), flag_meanings=meanings)
    return result


def data_array(
    grid: Grid, values: np.ndarray, categories: Sequence[int], names: Names, **attrs: Any
) -> "xarray.DataArray":
    """One image, named "facies"."""
    attrs = {"categories": list(categories)} | attrs
    whole = dataset(grid, {"facies": values}, categories, names, attrs=attrs)
    return whole["facies"].assign_attrs(whole.attrs)
