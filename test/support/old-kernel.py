"""Runs a command under a seccomp filter that refuses the newer system calls: old-kernel.py ERRNO FIRST COMMAND..."""
import ctypes, errno, os, struct, sys

LOAD, AT_LEAST, EQUAL, RETURN = 0x20, 0x35, 0x15, 0x06
ALLOW, REFUSE = 0x7FFF0000, 0x50000
CLONE3 = 435

refusal, first, *command = sys.argv[1:]
rules = [
    (LOAD, 0, 0, 0),
    # The C library falls back from clone3 only on ENOSYS.
    (EQUAL, 0, 1, CLONE3),
    (RETURN, 0, 0, REFUSE | errno.ENOSYS),
    (AT_LEAST, 0, 1, int(first)),
    (RETURN, 0, 0, REFUSE | getattr(errno, refusal)),
    (RETURN, 0, 0, ALLOW),
]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
program = struct.pack("HP", len(rules), ctypes.addressof(code))
libc = ctypes.CDLL(None)
NO_NEW_PRIVS, SET_SECCOMP, FILTER = 38, 22, 2
if libc.prctl(NO_NEW_PRIVS, 1, 0, 0, 0) or libc.prctl(SET_SECCOMP, FILTER, program, 0, 0):
    sys.exit("seccomp is not to be had")
os.execvp(command[0], command)
