"""Tables in AERO-S's layout, and legacy VTK files for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def table(path: Path, title: str, rows: Array) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows, fmt="% .15E", header=title)


def vtk_grid(path: Path, faces: Sequence[Array], cells: Mapping[str, Array]) -> None:
    parts = [f"DATASET RECTILINEAR_GRID\nDIMENSIONS {' '.join(str(len(axis)) for axis in faces)}\n".encode()]
    parts += [_block(f"{name}_COORDINATES {len(axis)} float", axis) for name, axis in zip("XYZ", faces, strict=True)]
    parts.append(f"CELL_DATA {next(iter(cells.values())).size}\n".encode())
    parts += [_block(f"SCALARS {name} float\nLOOKUP_TABLE default", values.T) for name, values in cells.items()]
    _write(path, parts)


def vtk_surface(path: Path, nodes: Array, triangles: Array, displacement: Array) -> None:
    polygons = np.column_stack([np.full(len(triangles), 3), triangles])
    parts = [
        _block(f"DATASET POLYDATA\nPOINTS {len(nodes)} float", nodes),
        _block(f"POLYGONS {len(polygons)} {polygons.size}", polygons, ">i4"),
        _block(f"POINT_DATA {len(nodes)}\nVECTORS displacement float", displacement),
    ]
    _write(path, parts)


def _block(heading: str, values: Array, kind: str = ">f4") -> bytes:
    return heading.encode() + b"\n" + values.astype(kind).tobytes() + b"\n"


def _write(path: Path, parts: list[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"# vtk DataFile Version 3.0\nukiyo-wing\nBINARY\n" + b"".join(parts))
