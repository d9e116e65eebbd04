#!/usr/bin/env python3
"""Python attaches a chunk through ctypes, reads the string under the root "request", and leaves one under "reply".

    attach.py CHUNK

In a build tree, set LD_LIBRARY_PATH to its lib folder.
"""
import ctypes
import sys
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_void_p

SPACES_FLAG_LEASED = 0x100

spaces = ctypes.CDLL("libspaces.so.0")


def declare(name: str, result: type, *arguments: type):
    """Without its types, ctypes would cut a pointer down to an int."""
    function = getattr(spaces, name)
    function.restype, function.argtypes = result, arguments
    return function


set_error_handler = declare("spaces_set_error_handler", c_void_p, c_void_p)
last_error_message = declare("spaces_last_error_message", c_char_p)
chunk_open = declare("spaces_chunk_open", c_void_p, c_char_p, c_void_p)
chunk_destroy = declare("spaces_chunk_destroy", c_int, c_void_p)
chunk_alloc = declare("spaces_chunk_alloc", c_void_p, c_void_p, c_size_t, c_uint)
get_root = declare("spaces_chunk_get_root", c_void_p, c_void_p, c_char_p)
set_root = declare("spaces_chunk_set_root", c_int, c_void_p, c_char_p, c_void_p, c_void_p)


def checked(result: int | None) -> int:
    return result or sys.exit(f"attach.py: {last_error_message().decode(errors='replace')}")


def main(name: str) -> None:
    set_error_handler(None)
    chunk = checked(chunk_open(name.encode(), None))
    try:
        request = get_root(chunk, b"request") or sys.exit('attach.py: there is no root "request"')
        reply = ctypes.string_at(request).upper() + b"\0"
        block = checked(chunk_alloc(chunk, len(reply), SPACES_FLAG_LEASED))
        ctypes.memmove(block, reply, len(reply))
        checked(set_root(chunk, b"reply", None, block))
    finally:
        chunk_destroy(chunk)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
