"""The files of measuring systems, through their libraries: MATLAB, TDMS and the Universal File Format."""

import logging
import math
import re
import warnings
from collections import defaultdict
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from .stored import open_hdf5, tables_of
from .table import ReadError, Table, reading_as, too_large

_UFF = re.compile(rb"(?:\xef\xbb\xbf)?\s*? {4}-1 *\r?\n *\d{2,4}(?:b.*| *)\r?\n")
_UFF_FUNCTION = re.compile(rb" {4}-1 *\r?\n +58(?:b| *\r?\n)")
_UFF_DATASET = 58  # the kind that holds a function
_UFF_AXES = {17: "time", 18: "frequency", 19: "rpm", 20: "order"}
_UFF_TAIL = 1000  # bytes, within which the file must end its last dataset
_NUMERIC_CLASSES = re.compile(rb"double|single|u?int\d+|logical")


def read_laboratory(path: Path, head: bytes, wanted: frozenset[int | str]) -> list[Table] | None:
    """None if it is in none of these formats."""
    if head.startswith(b"MATLAB 7.3 MAT"):
        return _read_matlab_hdf5(path, wanted)
    if head.startswith(b"MATLAB 5.0 MAT") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:20]):
        return _read_matlab(path, wanted)
    if head.startswith(b"TDSm"):
        return _read_tdms(path)
    if _UFF.match(head) and (_UFF_FUNCTION.search(head) or path.suffix.lower() in (".uff", ".unv")):
        return _read_uff(path)
    return None


def _read_matlab(path: Path, wanted: frozenset[int | str]) -> list[Table]:
    from scipy.io import loadmat, whosmat

    with reading_as(path, "a MATLAB file"), path.open("rb") as file, warnings.catch_warnings(action="error"):
        if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > limits.NUMBERS:
            raise too_large(path, "save the wanted arrays in a file of their own")
        content = loadmat(file, simplify_cells=True)
        arrays = {name: array for name, array in content.items() if not name.startswith("__")}
        return tables_of(path, "a MATLAB file", arrays, wanted)


def _read_matlab_hdf5(path: Path, wanted: frozenset[int | str]) -> list[Table]:
    """MATLAB stores its arrays by columns, and has no vectors but matrices."""
    arrays = {}

    def take(name: str, item: Any) -> None:
        is_an_array = hasattr(item, "dtype") and not name.startswith("#")
        if is_an_array and _NUMERIC_CLASSES.fullmatch(bytes(item.attrs.get("MATLAB_class", b"double"))):
            arrays[name] = item

    with reading_as(path, "a MATLAB file"), open_hdf5(path) as file:
        file.visititems(take)
        if sum(item.size for item in arrays.values()) > limits.NUMBERS:
            raise too_large(path, "save the wanted arrays in a file of their own")
        return tables_of(path, "a MATLAB file", {name: np.squeeze(item[()].T) for name, item in arrays.items()}, wanted)


def _read_tdms(path: Path) -> list[Table]:
    """Channels of one group that have the same times make a table."""
    library = _extra(path, "nptdms", "TDMS")
    import_module("nptdms.log").log_manager.set_level(logging.ERROR)  # what it would say of damage is said here
    alike: dict[tuple[Any, ...], dict[str, Any]] = defaultdict(dict)
    with reading_as(path, "TDMS"), path.open("rb") as stream, library.TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment or file.file_status.channel_statuses:
            raise ReadError(f"{path}: its last segment is incomplete; the file is cut short")
        channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        if sum(map(len, channels)) > limits.NUMBERS:
            raise too_large(path, "read the wanted channels with your own `reader`")
        for channel in channels:
            values, properties = channel[:], channel.properties
            if values.dtype.kind == "M":
                values = (values - values[0]) / np.timedelta64(1, "s")
            key = channel.group_name, len(values), properties.get("wf_start_offset", 0), properties.get("wf_increment")
            alike[key][channel.name] = values
        tables = []
        for (group, count, start, step), arrays in alike.items():
            if step and "time" not in map(str.casefold, arrays):
                arrays = {"time": start + step * np.arange(count)} | arrays
            if any(values.dtype.kind in "iuf" for values in arrays.values()):
                own = tables_of(path, "TDMS", {group: arrays}, frozenset())
                tables += [replace(table, title=group) for table in own]
        return tables or tables_of(path, "TDMS", {}, frozenset())


def _read_uff(path: Path) -> list[Table]:
    """A table for each function, which the format calls dataset 58."""
    library = _extra(path, "pyuff", "UFF")
    if path.stat().st_size > limits.CLEAN_TEXT:
        raise too_large(path, "save the wanted functions in a file of their own")
    with reading_as(path, "UFF"), warnings.catch_warnings(action="error"):
        file = library.UFF(str(path))
        functions = [file.read_sets(place) for place, kind in enumerate(file.get_set_types()) if kind == _UFF_DATASET]
        with path.open("rb") as stream:
            stream.seek(max(0, path.stat().st_size - _UFF_TAIL))
            is_closed = stream.read().rstrip().endswith(b"    -1")
        if not is_closed or any(len(each["data"]) != each["num_pts"] for each in functions):
            raise ReadError(f"{path}: a function lacks values that its header announces; the file is cut short")
        if not functions:
            raise ReadError(f"{path}: has no function (dataset 58); export the time histories or the spectra too")
        return [_function(path, each) for each in functions]


def _function(path: Path, function: dict[str, Any]) -> Table:
    values, axis = function["data"], _UFF_AXES.get(function["abscissa_spec_data_type"], "x")
    parts = {"value": values}
    if np.iscomplexobj(values):
        parts = {"magnitude": np.abs(values), "phase": np.angle(values), "real": values.real, "imaginary": values.imag}
    (table,) = tables_of(path, "UFF", {axis: function["x"][: len(values)]} | parts, frozenset())
    labels = [[function["abscissa_axis_lab"], function["ordinate_axis_lab"]], ["", function["id1"]]]
    title = f"{function['id1']}, node {function['rsp_node']} direction {function['rsp_dir']}"
    return replace(table, layout="a UFF 58 function", title=title, aliases=labels, node=int(function["rsp_node"]))


def _extra(path: Path, module: str, form: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ReadError(
            f"{path}: is a {form} file, which needs ukiyo's `lab` extra; pip install 'ukiyo[lab]'"
        ) from None
