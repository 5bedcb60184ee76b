"""The bytes of a model file: a tree of arrays and scalars in HDF5, behind a checked header.

The first 512 bytes are HDF5's user block, so any HDF5 tool opens the file. They hold four lines,
padded with zeros::

    dolfinx_repod model
    format 3
    length <bytes in the whole file>
    sha256 <digest of all that follows the user block>

A dict is a group that keeps its order, an array is a dataset, and a number or a UTF-8 string is a
scalar dataset. From format 3, a large array may pass through HDF5's filters shuffle and deflate.
The digest finds damage; it is no signature.
"""

import hashlib
import io
import math
import os
import re
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from ..types import Tree
from .format_3 import VERSION as FORMAT_VERSION

MAX_BYTES = 4 * 2**30
"""A file is read into memory whole, so one that takes more there is refused."""
MAX_DEPTH = 32
"""Far deeper than a model's groups nest, and far below Python's recursion limit."""

PathLike = str | os.PathLike[str]

_BLOCK = 512
MAGIC = b"dolfinx_repod model\n"
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
"""Both are built into HDF5. Any other could make it load a plugin."""
_LEAST_DEFLATED, _CHUNK = 2**7, 2**17
"""In numbers. A smaller array gains less than its filters' header takes."""
_BEST_RATIO = 1032
"""Of deflate, which spends two bits at least on 258 bytes."""


def file_name(path: PathLike) -> str:
    """The path as text. A number is refused, since `open` would take it for an open file."""
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"a file is named by text or a Path, not {path!r:.60}")
    return os.fsdecode(path)


def write(path: PathLike, tree: Mapping[str, object], deflate: bool = False) -> None:
    """Save nested dicts of arrays, strings and numbers, leaving an old file whole on failure."""
    # Built in memory, because HDF5 does not recover from a disk that fills under it.
    buffer = io.BytesIO()
    # From HDF5 1.10 on, a dataset of few chunks needs no tree to find them.
    options = {"userblock_size": _BLOCK, "track_order": True, "libver": ("v110", "v110")}
    with h5py.File(buffer, "w", **options) as file:
        unpacked = _write_group(file, tree, deflate, depth=0)
    body = buffer.getbuffer()[_BLOCK:]
    _check_size(path, max(_BLOCK + len(body), unpacked))
    with atomic(path) as temporary, open(temporary, "wb") as stream:
        stream.write(_build_header(body))
        stream.write(body)


def read(path: PathLike) -> Tree:
    """Load what `write` saved. NumPy scalars and arrays with no axes come back as Python's."""
    # HDF5 parses the very bytes that were checked, even if the file is replaced meanwhile.
    data = _read_checked(file_name(path))
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return _Reader(len(data)).group(file["/"].id, depth=0)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is not a valid model file: {reason}") from error


def check_writable(path: PathLike) -> None:
    """Raise now if `path` could not be saved later. Nothing is left behind."""
    with _explain_failure(path):
        _create_beside(_resolve_target(path)).unlink()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    with _explain_failure(path):
        target = _resolve_target(path)
        temporary = _create_beside(target)
        try:
            yield temporary
            with open(temporary, "rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def _explain_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _resolve_target(path: PathLike) -> Path:
    """The file to replace: a link is written through, and a device is never renamed over."""
    path = file_name(path)
    target = Path(os.path.realpath(path))
    if target.is_dir() or path.endswith(("/", os.sep)):
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    return target


def _create_beside(target: Path) -> Path:
    # Not mkstemp, whose files ignore the umask and are private to their owner.
    temporary = target.with_name(f".partial-{os.urandom(6).hex()}{target.suffix}")
    temporary.touch(exist_ok=False)
    return temporary


def _build_header(body: bytes | memoryview, version: int = FORMAT_VERSION) -> bytes:
    digest = hashlib.sha256(body).hexdigest()
    lines = f"format {version}\nlength {_BLOCK + len(body)}\nsha256 {digest}\n"
    return (MAGIC + lines.encode()).ljust(_BLOCK, b"\0")


def _check_size(path: PathLike, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} takes {size:,} bytes; the limit for a model is {MAX_BYTES:,}")


def _read_checked(path: PathLike) -> bytes:
    try:
        # Opening a named pipe would wait for ever.
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"cannot read {path}: it is not a regular file")
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            version = _check_header(path, stream.read(_BLOCK), size)
            stream.seek(0)
            data = stream.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if data[:_BLOCK] != _build_header(memoryview(data)[_BLOCK:], version):
        raise InputError(f"{path} is damaged: it does not match its digest; copy or train it again")
    return data


def _check_header(path: PathLike, header: bytes, size: int) -> int:
    """The format that the header states."""
    if not MAGIC.startswith(header[: len(MAGIC)]):
        hint = ", though it is HDF5" if header.startswith(_HDF5_MAGIC) else ""
        raise InputError(f"{path} is not a dolfinx_repod model{hint}")
    version = re.match(rb"format (\d{1,9})\n", header[len(MAGIC) :])
    if version and int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {int(version[1])}, newer than the format {FORMAT_VERSION} "
            "that this version reads; upgrade dolfinx_repod"
        )
    length = re.search(rb"\nlength (\d{1,20})\n", header)
    if size < (int(length[1]) if length else _BLOCK):
        raise InputError(f"{path} is truncated after {size:,} bytes; copy or train it again")
    if not length or size != int(length[1]):
        raise InputError(f"{path} is damaged: its length is not as stated; copy or train it again")
    _check_size(path, size)
    return max(int(version[1]), 1) if version else FORMAT_VERSION


def _is_number(dtype: np.dtype) -> bool:
    return dtype.kind in "biu" or (dtype.kind == "f" and dtype.itemsize in (2, 4, 8))


def _write_group(group: h5py.Group, tree: Mapping[str, object], deflate: bool, depth: int) -> int:
    """Returns the bytes of its arrays."""
    size = 0
    if depth > MAX_DEPTH:
        raise InputError(f"cannot save dicts nested more than {MAX_DEPTH} deep")
    for name, value in tree.items():
        if not isinstance(name, str) or name in ("", ".") or "/" in name or "\0" in name:
            raise InputError(f"cannot save under the name {name!r}: use text without '/'")
        if isinstance(value, Mapping):
            size += _write_group(
                group.create_group(name, track_order=True), value, deflate, depth + 1
            )
            continue
        array = _as_array(name, value)
        filters = _choose_filters(array.shape) if deflate and array.size >= _LEAST_DEFLATED else {}
        size += group.create_dataset(name, data=array, track_times=False, **filters).nbytes
    return size


def _choose_filters(shape: tuple[int, ...]) -> dict[str, object]:
    """A chunk has few entries of the last axis, since one mode's numbers are alike."""
    chunks = list(shape)
    for axis in (-1, *range(len(shape) - 1)):
        chunks[axis] = max(1, min(shape[axis], _CHUNK * shape[axis] // math.prod(chunks)))
    return {"chunks": tuple(chunks), "shuffle": True, "compression": "gzip"}


def _as_array(name: str, value: object) -> np.ndarray:
    if isinstance(value, str) and "\0" not in value:
        # A fixed length lets the reader know the size before it allocates.
        text = value.encode(errors="backslashreplace")
        return np.array(text, dtype=h5py.string_dtype("utf-8", max(len(text), 1)))
    if isinstance(value, np.ndarray | np.generic | int | float):
        array = np.asarray(value)
        if _is_number(array.dtype):
            return array
    kind = getattr(value, "dtype", type(value).__name__)
    raise InputError(f"cannot save {name!r} ({kind}): use a real array, a number or plain text")


class _Reader:
    """Walks a file, and refuses all that `write` does not produce.

    It uses h5py's low-level objects, which take a third of the time.
    """

    def __init__(self, size: int) -> None:
        self.bytes_left = min(_BEST_RATIO * size, MAX_BYTES)
        self.seen: set[h5py.h5g.GroupID] = set()

    def group(self, group: h5py.h5g.GroupID, depth: int) -> Tree:
        if depth > MAX_DEPTH or group in self.seen:
            name = h5py.h5i.get_name(group).decode()
            raise InputError(f"the group {name!r} is linked twice or nested too deeply")
        self.seen.add(group)
        tree: Tree = {}
        for key in group:
            name = key.decode()
            if "/" in name or group.links.get_info(key).type != h5py.h5l.TYPE_HARD:
                raise InputError(f"{name!r} is a link, and links are not followed")
            entry = h5py.h5o.open(group, key)
            if isinstance(entry, h5py.h5g.GroupID):
                tree[name] = self.group(entry, depth + 1)
            elif isinstance(entry, h5py.h5d.DatasetID):
                tree[name] = self.dataset(name, entry)
            else:
                raise InputError(f"{name!r} is neither a group nor an array")
        return tree

    def dataset(self, name: str, dataset: h5py.h5d.DatasetID) -> np.ndarray | str | float:
        # Before the shape, for which a virtual dataset may open its sources.
        storage = dataset.get_create_plist()
        if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
            raise InputError(f"{name!r} is virtual, or stored in another file")
        filters = [storage.get_filter(k)[0] for k in range(storage.get_nfilters())]
        if storage.get_layout() == h5py.h5d.CHUNKED and filters != _FILTERS:
            raise InputError(f"{name!r} is chunked with other filters than shuffle and deflate")
        shape, dtype = dataset.shape, dataset.dtype
        is_text = dtype.kind == "S" and shape == ()
        if shape is None or not (is_text or _is_number(dtype)):
            raise InputError(f"{name!r} holds neither numbers nor fixed-length text")
        self.bytes_left -= math.prod(shape) * dtype.itemsize
        if self.bytes_left < 0:
            raise InputError(f"{name!r} has shape {shape}, which is more than the file holds")
        value = np.zeros(shape, dtype)
        if value.size:
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, value)
        if is_text:
            return value.item().decode()
        return value if shape else value.item()
