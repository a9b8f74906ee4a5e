"""What a job needs of a shared file system: locks that hold across nodes, and files that keep their permissions."""

import contextlib
import fcntl
import os
import re
import stat
import struct
from pathlib import Path
from typing import BinaryIO

_ACL = "system.posix_acl_access"
_MOUNTS = Path("/proc/self/mounts")


def lock(file: BinaryIO) -> None:
    """Lock a file until it is closed. Raises BlockingIOError or PermissionError if another job holds it.

    The lock is fcntl's, since flock's is local to a node on GPFS. It is of the kind that belongs to the open file: the
    classic kind would not keep two jobs of one process apart, and ends when any handle to the file is closed.
    """
    if not hasattr(fcntl, "F_OFD_SETLK"):  # not Linux
        return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:  # a job of an earlier release holds this kind, which most file systems keep apart from the other
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_UN)
    except BlockingIOError:
        raise
    except OSError:
        pass
    whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
    fcntl.fcntl(file, fcntl.F_OFD_SETLK, whole_file)
    return None


def is_on_nfs(path: Path) -> bool:
    """Tell whether a resolved path lies on an NFS mount."""
    kind = ""
    with contextlib.suppress(OSError):
        mounts = [line.split()[1:3] for line in _MOUNTS.read_text(errors="replace").splitlines()]
        for point, own in sorted(mounts, key=lambda mount: len(mount[0])):  # the innermost comes last
            if path.is_relative_to(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point)):
                kind = own
    return kind in ("nfs", "nfs4")


def _give_group(path: Path, group: int) -> bool:
    with contextlib.suppress(OSError):
        os.chown(path, -1, group)
    return path.stat().st_gid == group


def keep_permissions(old: Path, new: Path) -> None:
    """Give a file that is to replace another that one's mode, group and access list."""
    with contextlib.suppress(FileNotFoundError):
        before = old.stat()
        mode, has_group = stat.S_IMODE(before.st_mode), _give_group(new, before.st_gid)
        with contextlib.suppress(OSError, AttributeError):  # most files have no list, and some systems no such call
            os.setxattr(new, _ACL, os.getxattr(old, _ACL))
        with contextlib.suppress(OSError):  # some file systems have no modes
            new.chmod(mode if has_group else mode & ~stat.S_IRWXG)


def hide_like(old: Path, folder: Path) -> None:
    """Close a folder to those who may not read a file, since it will hold a copy of that file's data."""
    with contextlib.suppress(OSError):
        before, mode = old.stat(), stat.S_IMODE(folder.stat().st_mode)
        if not before.st_mode & stat.S_IROTH:
            group_may_read = before.st_mode & stat.S_IRGRP and _give_group(folder, before.st_gid)
            folder.chmod(mode & ~stat.S_IRWXO & ~(0 if group_may_read else stat.S_IRWXG))
