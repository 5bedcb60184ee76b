"""Ways to spoil an entry of the cache. Each says whether the entry can be written again."""

import os
import shutil


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return True


def flip_a_bit(path):
    contents = bytearray(path.read_bytes())
    contents[len(contents) // 2] ^= 1
    path.write_bytes(contents)
    return True


def put_a_pipe_there(path):
    path.unlink()
    os.mkfifo(path)
    return True


def put_a_folder_there(path):
    path.unlink()
    path.mkdir()
    return False


def block_the_folder(path):
    """Permissions would not stop root."""
    shutil.rmtree(path.parent)
    path.parent.touch()
    return False


DAMAGES = {
    damage.__name__: damage
    for damage in (cut_short, flip_a_bit, put_a_pipe_there, put_a_folder_there, block_the_folder)
}
