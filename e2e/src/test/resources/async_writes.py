"""Writes a buffer to a file with pwritev2, AIO or io_uring, on x86-64 or arm64 Linux. Each function returns once the write has completed."""
import ctypes
import mmap
import os
import platform
import struct

RWF_DSYNC, RWF_SYNC, RWF_APPEND, RWF_NOAPPEND = 2, 4, 0x10, 0x20

IO_SETUP, IO_DESTROY, IO_SUBMIT, IO_GETEVENTS = (0, 1, 2, 4) if platform.machine() == 'aarch64' else (206, 207, 209, 208)
IO_URING_SETUP, IO_URING_ENTER = 425, 426
libc = ctypes.CDLL(None, use_errno=True)
libc.syscall.restype = ctypes.c_long


def syscall(*numbers):
    result = libc.syscall(*map(ctypes.c_long, numbers))
    return checked(-ctypes.get_errno() if result < 0 else result)


def checked(result):
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result


def aligned(data):
    memory = mmap.mmap(-1, len(data))
    memory.write(data)
    return memory


def address(memory):
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def pwritev2(fd, data, offset, flags):
    return os.pwritev(fd, [aligned(data)], offset, flags)


def aio(fd, data, offset, flags):
    memory, context, event = aligned(data), bytearray(8), bytearray(32)
    syscall(IO_SETUP, 1, address(context))
    context, = struct.unpack('q', context)
    try:
        pwrite = 1
        control = bytearray(struct.pack('QIIHhIQQq16x', 0, 0, flags, pwrite, 0, fd, address(memory), len(data), offset))
        controls = bytearray(struct.pack('Q', address(control)))
        syscall(IO_SUBMIT, context, 1, address(controls))
        syscall(IO_GETEVENTS, context, 1, 1, address(event), 0)
        return checked(struct.unpack_from('q', event, 16)[0])
    finally:
        syscall(IO_DESTROY, context)


def io_uring(fd, data, offset, flags):
    memory, parameters = aligned(data), bytearray(120)
    ring = syscall(IO_URING_SETUP, 1, address(parameters))
    try:
        submitted_tail, = struct.unpack_from('I', parameters, 44)
        completions, = struct.unpack_from('I', parameters, 100)
        with mmap.mmap(ring, mmap.PAGESIZE) as rings, mmap.mmap(ring, 64, offset=0x10000000) as entries:
            write, wait = 23, 1
            struct.pack_into('BBHiQQII', entries, 0, write, 0, 0, fd, offset, address(memory), len(data), flags)
            struct.pack_into('I', rings, submitted_tail, 1)
            syscall(IO_URING_ENTER, ring, 1, 1, wait, 0, 0)
            return checked(struct.unpack_from('i', rings, completions + 8)[0])
    finally:
        os.close(ring)


WRITE_METHODS = [pwritev2, aio, io_uring]
