"""A real one-node SLURM, in a network namespace that has only loopback. Needs root."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import PATH, descendants, kill, wait_until

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, folder, namespace):
        self.inside = ["nsenter", f"--target={namespace}", "--net"]
        self.env = os.environ | {"PATH": f"{PATH}:/usr/sbin", "SLURM_CONF": str(folder / "slurm.conf")}
        self.env |= {"OMPI_MCA_oob_tcp_if_include": "lo", "OMPI_MCA_btl_tcp_if_include": "lo"}

    def __call__(self, *words, check=True):
        done = subprocess.run([*self.inside, *map(str, words)], env=self.env, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def submit(self, *words):
        return self("sbatch", "--parsable", *words)

    def wait(self, job, timeout=240):
        """Returns what scontrol and the logs say of the job."""
        wait_until(lambda: not self("squeue", "-h", "-j", job), timeout, interval=0.3)
        return self("scontrol", "show", "job", job) + "".join(path.read_text() for path in Path().glob("slurm-*.out"))


@pytest.fixture(scope="session")
def slurm():
    folder, daemons = Path(tempfile.mkdtemp(prefix="slurm")), []
    folder.chmod(0o755)
    (folder / "slurm.conf").write_text(SLURM_CONF.format(host=socket.gethostname().split(".")[0], folder=folder))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    for name in "state", "spool":
        (folder / name).mkdir()
    try:
        daemons.append(holder := subprocess.Popen(["unshare", "--net", "sleep", "7200"]))
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != os.readlink("/proc/self/ns/net"), 10)
        cluster = Slurm(folder, holder.pid)
        cluster("ip", "link", "set", "lo", "up")
        cluster("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # or getaddrinfo finds no address family

        def launch(*words):
            with open(folder / f"{words[0]}.log", "w") as log:
                daemons.append(subprocess.Popen([*cluster.inside, *words], env=cluster.env, stdout=log, stderr=log))

        files = {"socket": "munge.sock", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        launch("munged", "--foreground", "--force", *(f"--{flag}={folder / name}" for flag, name in files.items()))
        wait_until((folder / "munge.sock").exists, 20)
        launch("slurmctld", "-D", "-c")
        launch("slurmd", "-D")
        wait_until(lambda: cluster("sinfo", "-h", "-o", "%T", check=False) == "idle", 60, interval=0.3)
        yield cluster
    finally:
        for daemon in reversed(daemons):
            kill([*descendants(daemon.pid), daemon.pid])
            daemon.wait()
        print(*(path.read_text()[-2000:] for path in folder.glob("*.log")))
        shutil.rmtree(folder)
