"""Run a command under a list of system calls: seccomp.py CALL,CALL... FAMILY,FAMILY... COMMAND...

Any other call kills the process, so that a test cannot overlook it.
"""

import ctypes
import errno
import os
import socket
import sys

KILL, ALLOW, ERRNO, EQUALS = 0x80000000, 0x7FFF0000, 0x00050000, 4


class Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("value", ctypes.c_uint64),
        ("unused", ctypes.c_uint64),
    )


def restrict(calls, families):
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    number = library.seccomp_syscall_resolve_name

    rules = ctypes.c_void_p(library.seccomp_init(KILL))
    for call in calls:
        # systemd also lists the calls of other architectures.
        if number(call.encode()) >= 0:
            assert library.seccomp_rule_add_array(rules, ALLOW, number(call.encode()), 0, None) == 0

    sockets = ctypes.c_void_p(library.seccomp_init(ALLOW))
    for family in set(range(64)) - {getattr(socket, name) for name in families}:
        test = ctypes.byref(Comparison(0, EQUALS, family, 0))
        refuse = ERRNO | errno.EAFNOSUPPORT
        assert library.seccomp_rule_add_array(sockets, refuse, number(b"socket"), 1, test) == 0
    assert library.seccomp_load(sockets) == library.seccomp_load(rules) == 0


if __name__ == "__main__":
    restrict(sys.argv[1].split(","), sys.argv[2].split(","))
    os.execv(sys.argv[3], sys.argv[3:])
