"""Telling a file that is no scenario from a scenario that is damaged. Nothing in it is built or run."""

import pickletools
import warnings
from collections import deque
from io import BytesIO
from zipfile import is_zipfile

import msgpack

_KEYS = (b"agents", b"malfunction", b"max_episode_steps")
"""A scenario has a ``grid``, or if that is lost, at least two of these."""


def holds_something_else(content: bytes) -> bool:
    """Whether it is a whole pickle, msgpack file or archive, such as one of results, without a scenario's keys."""
    if is_zipfile(BytesIO(content)):  # as torch.save writes
        return True
    if sum(_has_word(content, key) for key in _KEYS) + 2 * _has_word(content, b"grid") >= 2:
        return False
    return _is_whole_pickle(content) or _is_whole_msgpack(content)


def _has_word(content: bytes, word: bytes) -> bool:
    """In either format, a string comes after its length."""
    lengths = bytes([len(word)]), len(word).to_bytes(4, "little"), bytes([0xA0 + len(word)])
    return any(length + word in content for length in lengths)


def _is_whole_pickle(content: bytes) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            deque(pickletools.genops(BytesIO(content)), maxlen=0)
    except (ValueError, OverflowError, MemoryError):
        return False
    return True


def _is_whole_msgpack(content: bytes) -> bool:
    unpacker = msgpack.Unpacker(BytesIO(content), max_buffer_size=0)
    try:
        unpacker.skip()
    except (ValueError, msgpack.UnpackException):
        return False
    return unpacker.tell() == len(content) > 1
