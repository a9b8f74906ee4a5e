"""The folder beside a results file that holds an unfinished job: its claim, its manifest and its journals."""

import contextlib
import dataclasses
import errno
import json
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mpi_motor.config.load import stored_config
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError, MotorError, Stopped
from mpi_motor.store import file_system, journal
from mpi_motor.sweep.schedule import Outcome
from mpi_motor.sweep.tally import tally_of
from mpi_motor.vector.digest import source_digest
from mpi_motor.version import VERSION

LOCK_PATIENCE = 3.0  # seconds that the ranks of a killed job may take to die
WORK_FORMAT = 3
JOURNALS_PER_BUILD = 10**7
TASKS_PER_READ = 20_000  # bounds a message
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _NoLocks(InputError):
    pass


def code_digest() -> str:
    """Give a checksum of all the code that decides a task's numbers."""
    return source_digest("model", "vector", "engine", "sweep", "recording")


class Build(NamedTuple):
    code: str
    version: str
    format: int


def _this_build() -> Build:
    return Build(code_digest(), VERSION, WORK_FORMAT)


class Manifest(NamedTuple):
    config: Config
    builds: list[Build]  # that have worked on the job, oldest first
    base: str = ""  # the identity of the results file that it extends

    @property
    def first_journal(self) -> int:
        """Of the last build. Each has numbers of its own, which tell its tasks from those that it inherits."""
        return JOURNALS_PER_BUILD * (len(self.builds) - 1)


class Work(NamedTuple):
    """What journals hold."""

    tasks: dict[tuple[int, int, float], Outcome]  # by run, number and duration
    takes: dict[tuple[int, int], journal.SavedTake]  # by reel, and the link to the state that they begin in

    @property
    def size(self) -> int:
        return len(self.tasks) + len(self.takes)


def sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def explaining_disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise Stopped(f"stopped for lack of room for {path} ({os.strerror(error.errno)}). Make room") from None
        raise MotorError(f"{path}: {error}. Finished work is kept: mend the cause and run again.") from None


def check_output(output: Path) -> None:
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"{output} is a folder or a device. Give -o the name of a file, such as results.h5.")
    if not os.path.isdir(output.parent):
        raise InputError(f"{output} cannot be written: there is no folder {output.parent}. Make it, or change -o.")
    try:
        os.stat(f"{output}.work")
    except OSError as error:
        if not isinstance(error, FileNotFoundError):
            raise InputError(f"{output} cannot be written ({error.strerror}). Change -o.") from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder} cannot be used as an output folder ({error.strerror}). Change -o.") from None


class Workspace:
    def __init__(self, output: Path, *, lock: bool = True, serial_writer: bool = False) -> None:
        self.output = Path(os.path.realpath(output))
        self.folder = Path(f"{self.output}.work")
        self.partial = self.folder / "partial.h5"
        self.script = self.folder / "script.npz"
        self._manifest, self._claim = self.folder / "manifest.json", self.folder / "claim"
        self._locking, self._serial_writer = lock, serial_writer

    @property
    def allows_parallel_writing(self) -> bool:
        """MPI-IO aborts where it cannot lock, and on NFS it needs mount options that few sites set."""
        return self._locking and not self._serial_writer and not file_system.is_on_nfs(self.output)

    def _lock(self, file: BinaryIO) -> None:
        """Wait briefly for a lock. The kernel drops one when its holder dies, so a killed job blocks nothing."""
        give_up = time.monotonic() + LOCK_PATIENCE
        while self._locking:
            try:
                return file_system.lock(file)
            except (BlockingIOError, PermissionError):
                if time.monotonic() > give_up:
                    holder = self._claim.read_text(errors="replace") if self._claim.exists() else ""
                    raise InputError(
                        f"{self.output} is being written by another job ({holder or 'unknown'}). "
                        "Wait for it, end it, or change -o. If it died with its node, as leaves a lock behind on NFS, "
                        "add --no-lock."
                    ) from None
                time.sleep(0.05)
            except OSError as error:
                raise _NoLocks(
                    f"{self.folder} is on a file system without locks ({error.strerror}). Write to another one, "
                    "or add --no-lock and see to it yourself that only one job has this output."
                ) from None
        return None

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other jobs out. A folder that holds no job at the end is removed."""
        while True:
            try:
                self.folder.mkdir(exist_ok=True)
                claim = open(self._claim, "a+b", buffering=0)  # noqa: SIM115
            except OSError as error:
                raise InputError(f"{self.output} cannot be written ({error.strerror}). Change -o.") from None
            with claim:
                try:
                    self._lock(claim)
                except _NoLocks:
                    self._remove_if_unused()
                    raise
                if not self._claim.exists() or not os.path.samestat(os.fstat(claim.fileno()), self._claim.stat()):
                    continue  # the job that we waited for has finished, and removed the folder
                try:
                    file_system.hide_like(self.output, self.folder)
                    job = f", SLURM job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
                    with contextlib.suppress(OSError):
                        claim.truncate(0)
                        claim.write(f"process {os.getpid()} on {socket.gethostname()}{job}".encode())
                    yield
                    return
                finally:
                    self._remove_if_unused(claim)

    def _remove_if_unused(self, claim: BinaryIO | None = None) -> None:
        if not self.has_job():
            with contextlib.suppress(OSError):
                self._claim.unlink()
                if claim:
                    claim.close()  # NFS keeps a placeholder for as long as a deleted file is open
                self.folder.rmdir()

    def has_job(self) -> bool:
        return self._manifest.exists() or bool(self.journals())

    def manifest(self) -> Manifest:
        """Read the manifest, with this build as the last, whether or not it has worked on the job yet."""
        try:
            saved = json.loads(self._manifest.read_text())
            own = Build(str(saved["code"]), str(saved["version"]), int(saved.get("format", 1)))
            text, builds = str(saved["config"]), [*(Build(*build) for build in saved.get("earlier", [])), own]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._manifest} is missing or damaged, so the work beside it cannot be trusted. "
                "Add --overwrite to start afresh."
            ) from None
        if own.format > WORK_FORMAT:
            raise InputError(
                f"{self.folder} holds work from a later mpi-motor (version {own.version}). "
                "Finish the job with that one, or add --overwrite to start afresh."
            )
        config = dataclasses.replace(stored_config(text, str(self._manifest)), begun_by_1_0=builds[0].format == 1)
        return Manifest(
            config, builds if own.code == code_digest() else [*builds, _this_build()], str(saved.get("base", ""))
        )

    def saved_config(self) -> Config:
        return self.manifest().config

    def save_whole(self, path: Path, write: Callable[[Path], object]) -> None:
        """Write a file so that a kill leaves the old one or the new one."""
        draft = self.folder / "draft"
        try:
            write(draft)
            sync_path(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_path(self.folder)

    def _write_manifest(self, manifest: Manifest) -> None:
        *earlier, own = manifest.builds
        saved = {"config": manifest.config.to_toml(), **own._asdict(), "earlier": earlier, "base": manifest.base}
        self.save_whole(self._manifest, lambda draft: draft.write_text(json.dumps(saved)))

    def start(self, config: Config, base: str = "") -> None:
        self.clear()
        self._write_manifest(Manifest(config, [_this_build()], base))

    def take_over(self, wanted: Config) -> None:
        """Record that this build goes on with the job, and with which rates and recording, if any of it is news."""
        manifest = self.manifest()
        config = dataclasses.replace(wanted, settings=manifest.config.settings)
        if (
            json.loads(self._manifest.read_text())["code"] != code_digest()
            or manifest.config.to_toml() != config.to_toml()
        ):
            self._write_manifest(manifest._replace(config=config))

    def clear(self) -> None:
        """Remove the saved work.

        The manifest goes last, so that a kill cannot leave journals that another config might adopt.
        """
        for number in self.journals():
            with open(self.journal_path(number), "r+b") as file:
                self._lock(file)
            self.journal_path(number).unlink()
        for path in self.partial, self.script, self._manifest:
            path.unlink(missing_ok=True)

    def journal_path(self, number: int) -> Path:
        return self.folder / f"journal-{number}"

    def journals(self) -> list[int]:
        numbers = (path.name.removeprefix("journal-") for path in self.folder.glob("journal-*"))
        return sorted(int(number) for number in numbers if number.isdecimal())

    def state_after(self, take: journal.SavedTake) -> bytes:
        return journal.read_take(self.journal_path(take.journal), take).carried

    def free_bytes(self) -> int:
        """Give the free room, counting what this job has already put there."""
        used = sum(self.journal_path(number).stat().st_size for number in self.journals())
        return shutil.disk_usage(self.output.parent).free + used

    @contextlib.contextmanager
    def open_journal(self, number: int) -> Iterator[journal.Journal]:
        with open(self.journal_path(number), "ab", buffering=0) as file:
            self._lock(file)
            yield journal.Journal(file, number)

    def read_journal(
        self, number: int, start: int = 0, *, mend: bool, heartbeat: Callable[[float], None] = lambda share: None
    ) -> tuple[Work, int | None]:
        """Read finished tasks, and where to read on if there are more.

        Mending checks every byte and cuts a torn end.
        """
        saved, end = Work({}, {}), start
        with open(self.journal_path(number), "r+b" if mend else "rb") as file:
            if mend:
                self._lock(file)  # a rank may outlive its killed rank 0
            for entry in journal.entries(file, start, verify_bulk=mend):
                if saved.size == TASKS_PER_READ:
                    return saved, end
                if isinstance(header := entry.header, journal.TakeHeader):
                    take = number, entry.offset, header.frames, header.ends_with
                    saved.takes[header.reel, header.begins_with] = journal.SavedTake(*take)
                else:
                    tally = tally_of(entry.totals).tobytes()
                    saved.tasks[header[1:4]] = Outcome(tally, number, entry.offset, header.pairs)
                end = entry.end
                heartbeat(0.0)
            if mend:
                file.truncate(end)
        return saved, None
