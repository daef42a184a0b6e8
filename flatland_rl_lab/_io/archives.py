"""Zip files of arrays. What one claims to hold is checked before memory is set aside for it."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._io.files import MB, file_size, replacing
from flatland_rl_lab.errors import LabError

Arrays = dict[str, NDArray[Any]]

_BEST_COMPRESSION = 1_032
"""Deflate cannot do better."""


def save_arrays(path: Path, arrays: Mapping[str, Any], *, durable: bool = True) -> None:
    # np.savez leaves its archive open after a failed write, which prints a traceback when it is collected.
    with replacing(path, durable=durable) as partial, ZipFile(partial, "w", ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def load_arrays(path: Path, limit: int) -> Arrays:
    """The arrays of numbers in an ``.npz`` file, which may take ``limit`` bytes. The caller adds the path to errors."""
    size = file_size(path)
    try:
        with ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            claimed = sum(member.file_size for member in archive.infolist())
            if claimed <= min(limit, size * _BEST_COMPRESSION):
                return {member.filename.removesuffix(".npy"): _array(archive, member) for member in archive.infolist()}
    except Exception as error:  # A damaged archive fails in zipfile, zlib or NumPy's header parser, in several ways.
        raise LabError("not a file of arrays, or a damaged one") from error
    raise LabError(f"the file is damaged or too large: it claims {claimed // MB:,} MB; the limit is {limit // MB:,} MB")


def _array(archive: ZipFile, member: ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        # Only a member that is read to its end has its checksum tested.
        if dtype.kind not in "biuf" or file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"the header of {member.filename} does not fit its content")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
