"""Keeps open those of a process's descriptors whose links match, until it is ended: hold-descriptors.py PID REGEX"""
import ctypes, os, re, signal, sys

PIDFD_GETFD = 438

pid, pattern = sys.argv[1:]
pidfd = os.pidfd_open(int(pid))
held = 0
for fd in os.listdir(f"/proc/{pid}/fd"):
    try:
        if re.search(pattern, os.readlink(f"/proc/{pid}/fd/{fd}")):
            held += ctypes.CDLL(None).syscall(PIDFD_GETFD, pidfd, int(fd), 0) >= 0
    except FileNotFoundError:
        pass
print(f"holds {held}", flush=True)
signal.pause()
