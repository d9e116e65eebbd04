"""Loads the libraries as a language binding does. The first argument names a case, and the rest are libraries."""

import ctypes
import os
import sys
import threading


def load(path: str, mode: int = os.RTLD_LOCAL) -> ctypes.CDLL:
    library = ctypes.CDLL(path, mode)
    library.spaces_malloc.restype = ctypes.c_void_p
    library.spaces_owns.argtypes = library.spaces_free.argtypes = [ctypes.c_void_p]
    return library


def linked(path: str) -> None:
    """Prints spaces_malloc_linked, after allocating in a thread that is older than the library."""
    loaded = threading.Event()
    owned = []

    def allocate() -> None:
        loaded.wait()
        owned.append(library.spaces_owns(library.spaces_malloc(100)))

    thread = threading.Thread(target=allocate)
    thread.start()
    library = load(path)
    loaded.set()
    thread.join()
    assert owned == [1]
    print(ctypes.c_int.in_dll(library, "spaces_malloc_linked").value)


def copies(*paths: str) -> None:
    """Prints how many copies were loaded. Each owns its own blocks and no other's."""
    libraries = [load(path) for path in paths]
    blocks = [library.spaces_malloc(100) for library in libraries]
    for library, own in zip(libraries, blocks):
        assert [block for block in blocks if library.spaces_owns(block)] == [own]
        library.spaces_free(own)
    print(len(libraries))


def shared_strings(path: str, mode: str) -> None:
    """The C++ runtime is loaded first, and so is not bound to the plugin's libraries."""
    ctypes.CDLL("libstdc++.so.6", os.RTLD_NOW)
    print(ctypes.CDLL(path, getattr(os, mode)).share_strings())


globals()[sys.argv[1]](*sys.argv[2:])
