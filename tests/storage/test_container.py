import hashlib
import os
import signal
import sys

import h5py
import numpy as np
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.storage import container
from tests import launch

TREE = {
    "name": "Burgers, μ",
    "modes": np.arange(12.0).reshape(3, 4).T,
    "inner": {"z": np.float32([0.1, np.nan]), "a": np.array([True, False]), "empty": {}},
    "count": -3,
    "cells": np.zeros((0, 3), np.int32),
    "bytes": np.uint8([1, 255]),
    "tolerance": 0.1,
    "steady": False,
    "blank": "",
}


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        for name in expected:
            assert_same(found[name], expected[name])
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def seal(path):
    """Write the documented header onto an HDF5 file that has room for it."""
    body = path.read_bytes()[512:]
    digest = hashlib.sha256(body).hexdigest()
    header = f"dolfinx_repod model\nformat 3\nlength {512 + len(body)}\nsha256 {digest}\n"
    path.write_bytes(header.encode().ljust(512, b"\0") + body)


@pytest.fixture
def path(tmp_path):
    container.write(tmp_path / "model.h5", TREE)
    return tmp_path / "model.h5"


def test_round_trip_keeps_values_types_and_order(path):
    assert_same(container.read(path), TREE)


@pytest.mark.parametrize("shape", [(300_000,), (3, 100_000), (5_000, 6, 2, 9), (1, 1, 2_000)])
def test_deflated_arrays_come_back_whole(path, shape):
    tree = {"a": np.random.default_rng(0).integers(-9, 9, shape) / 8, "b": np.zeros(10**6)}
    container.write(path, tree, deflate=True)
    assert_same(container.read(path), tree)
    assert path.stat().st_size < tree["a"].nbytes / 4 + 2**15


def test_what_would_unpack_past_the_limit_is_not_saved(path, monkeypatch):
    monkeypatch.setattr(container, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="the limit for a model"):
        container.write(path, {"a": np.zeros(10**6)}, deflate=True)


def test_long_text_survives(path):
    container.write(path, {"graph": "μ+" * 100_000})
    assert container.read(path) == {"graph": "μ+" * 100_000}


def test_the_file_is_plain_hdf5_with_the_documented_header(path):
    with h5py.File(path) as file:
        assert_same(file["modes"][()], TREE["modes"])
    written = path.read_bytes()
    seal(path)
    assert path.read_bytes() == written


def damage_in_place(path, header):
    """Change one byte at a time, and then cut ever more off, 500 times each; yields whether cut."""
    whole, random = path.read_bytes(), np.random.default_rng(0)
    places = random.integers([header, len(whole)], size=(2, 250, 2)).reshape(2, -1).tolist()
    with open(path, "r+b", buffering=0) as file:
        for place in places[0]:
            os.pwrite(file.fileno(), bytes([whole[place] ^ random.integers(1, 256)]), place)
            yield False
            os.pwrite(file.fileno(), whole[place : place + 1], place)
        for place in sorted(places[1], reverse=True):
            file.truncate(place)
            yield True


def test_a_thousand_truncations_and_byte_changes_are_refused(path):
    for cut in damage_in_place(path, 128):
        cause = "truncated" if cut else "damaged|truncated|newer|not a dolfinx_repod model"
        with pytest.raises(InputError, match=rf"model\.h5 [^\n]*({cause})[^\n]*\Z"):
            container.read(path)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda data: data.replace(b"format 3", b"format 4"), "format 4, newer .* upgrade"),
        (lambda data: data[512:], "not a dolfinx_repod model, though it is HDF5"),
        (lambda data: b"a,b\n1,2\n", "not a dolfinx_repod model"),
        (lambda data: data + b"\0", "is damaged"),
    ],
)
def test_other_files_are_named_for_what_they_are(path, change, message):
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        container.read(path)


def test_missing_files_and_pipes_are_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        container.read(tmp_path / "none")
    os.mkfifo(tmp_path / "pipe")
    for action in (container.read, container.check_writable):
        with pytest.raises(InputError, match="not a regular file"):
            action(tmp_path / "pipe")


DEFLATED = {"shuffle": True, "compression": "gzip"}


def virtual(file, other):
    layout = h5py.VirtualLayout((4, 3), float)
    layout[:] = h5py.VirtualSource(other, "modes", (4, 3))
    file.create_virtual_dataset("a", layout)


@pytest.mark.parametrize(
    "fill, message",
    [
        (lambda file, other: file.update(a=h5py.SoftLink("/")), "is a link"),
        (lambda file, other: file.update(a=h5py.ExternalLink(other, "modes")), "is a link"),
        (lambda file, other: file.update(a=file["/"]), "linked twice"),
        (lambda file, other: file.create_group("a/" * 40), "too deeply"),
        (lambda file, other: file.create_dataset("a", (8,), "u1", external=other), "another file"),
        (virtual, "virtual"),
        (lambda file, other: file.create_dataset("a", (8,), "f8", compression="gzip"), "chunked"),
        (lambda file, other: file.create_dataset("a", (2**40,), "f8"), "more than the file"),
        (lambda file, other: file.create_dataset("a", (2**28,), "f8", **DEFLATED), "more than the"),
        (lambda file, other: file.create_dataset("a", (8,), "f8", compression="lzf"), "filters"),
        (lambda file, other: file.update(a="of variable length"), "neither numbers"),
    ],
)
def test_a_right_digest_does_not_admit_what_write_never_makes(path, fill, message):
    made = path.with_name("made.h5")
    with h5py.File(made, "w", userblock_size=512) as file:
        fill(file, str(path))
    seal(made)
    with pytest.raises(InputError, match=message):
        container.read(made)


def test_the_size_limit_holds_both_ways(path, monkeypatch):
    monkeypatch.setattr(container, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        container.read(path)
    with pytest.raises(InputError, match="limit"):
        container.write(path, TREE)


@pytest.mark.parametrize("tree", [{"a": None}, {"a": np.array([1j])}, {"a/b": 1}, {"a": "\0"}])
def test_what_would_not_come_back_is_not_saved(path, tree):
    with pytest.raises(InputError, match="cannot save"):
        container.write(path, tree)


def in_a_process(path, code):
    script = f"from dolfinx_repod.storage.container import *; path = {str(path)!r}\n{code}"
    return launch.run([sys.executable, "-c", script])


def test_running_out_of_room_leaves_the_old_file_alone(path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))"
    result = in_a_process(path, f"{limit}; write(path, dict(a=np.ones(10**5)))")
    assert "InputError: cannot write" in result.stderr
    assert os.listdir(path.parent) == [path.name]
    assert_same(container.read(path), TREE)


def test_a_kill_leaves_the_old_file_whole(path):
    result = in_a_process(path, "os.fsync = lambda _: os.kill(os.getpid(), 9); write(path, {})")
    assert result.returncode == -signal.SIGKILL
    assert_same(container.read(path), TREE)


def test_saving_keeps_links_permissions_and_the_suffix(path):
    link = path.with_name("link.h5")
    link.symlink_to(path)
    path.chmod(0o640)
    with container.atomic(link) as temporary:
        assert temporary.suffix == ".h5"
        temporary.write_text("new")
    assert link.is_symlink() and path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640


def test_an_output_path_is_checked_without_a_trace(tmp_path):
    container.check_writable(tmp_path / "model.h5")
    assert not os.listdir(tmp_path)
    with pytest.raises(InputError, match="is a folder"):
        container.check_writable(tmp_path)
    with pytest.raises(InputError, match="no folder"):
        container.check_writable(tmp_path / "missing" / "model.h5")
