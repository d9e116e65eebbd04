"""client.py LIBRARY: runs each line of its input against that build of libspaces, and prints the result."""
import ctypes
import os
import sys
import time
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_void_p

LEASED = 0x0100
library = ctypes.CDLL(sys.argv[1])
library.spaces_set_error_handler(None)


class OpenOptions(ctypes.Structure):
    """SpacesOpenOptions of release 0.1.0, and the padding at its end, which a program need not have cleared."""
    _fields_ = [("struct_size", c_size_t), ("size", c_size_t), ("ceiling", c_size_t), ("flags", c_uint),
                ("mode", c_uint), ("wait_ms", c_uint), ("padding", c_uint)]


def call(name, result, *arguments):
    function = getattr(library, "spaces_" + name)
    function.restype = result
    return function(*(c_size_t(each) if isinstance(each, int) else each for each in arguments))


def attach(name, size=0, flags=0):
    global chunk
    chunk = call("chunk_open", c_void_p, name.encode(), ctypes.byref(OpenOptions(40, size, 0, flags, 0, 0, 0xDEAD)))
    return chunk is not None


def on_chunk(name, *arguments):
    return call("chunk_" + name, c_int, chunk, *arguments)


def error():
    return call("last_error", c_int), call("last_error_message", c_char_p).decode()


def store(name, text):
    block = call("chunk_alloc", c_void_p, chunk, len(text) + 1, 0)
    ctypes.memmove(block, text.encode() + b"\0", len(text) + 1)
    return on_chunk("set_root", name.encode(), None, block)


def load(name):
    return call("chunk_get_root", c_char_p, chunk, name.encode()).decode()


def lease(size=64):
    return call("chunk_alloc", c_void_p, chunk, size, LEASED) is not None


def churn(turns):
    """Takes the allocator's mutex and the chunk's lock in turn, and counts under the lock."""
    count = c_int.from_address(call("chunk_get_root", c_void_p, chunk, b"count"))
    for _ in range(turns):
        call("chunk_free", c_int, call("chunk_alloc", c_void_p, chunk, 300_000, 0))
        on_chunk("lock")
        count.value += 1
        on_chunk("unlock")
    return count.value


def version():
    return c_uint.from_address(call("chunk_base", c_void_p, chunk) + 8).value


def fork_idle_child():
    child = os.fork()
    if child == 0:
        time.sleep(600)
        os._exit(0)
    return child


def end_child(child):
    os.kill(child, 9)
    os.waitpid(child, 0)


def start_again():
    os.execv(sys.executable, [sys.executable, *sys.argv, "started"])


for word in sys.argv[2:]:
    print(repr(word), flush=True)
for line in sys.stdin:
    print(repr(eval(line)), flush=True)
