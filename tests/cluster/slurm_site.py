"""A real SLURM, whose nodes are namespaces that reach only each other. Needs root."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from support import PATH, descendants, kill, wait_until

SLURM_CONF = """\
ClusterName=test
SlurmctldHost=node1(198.51.100.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
NodeName=node[1-2] NodeAddr=198.51.100.[1-2] CPUs=16 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, folder):
        self.folder, self.daemons, self.namespaces = folder, {}, {}
        self.env = os.environ | {"PATH": f"{PATH}:/usr/sbin", "SLURM_CONF": str(folder / "slurm.conf")}

    def _on(self, node, words):
        return [
            "nsenter",
            f"--target={self.namespaces[node]}",
            "--net",
            "--uts",
            "--mount",
            f"--wd={os.getcwd()}",
            *map(str, words),
        ]

    def __call__(self, *words, node="node1", check=True):
        done = subprocess.run(self._on(node, words), env=self.env, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def add_node(self, node):
        holder = self.daemons["namespace", node] = subprocess.Popen(
            ["unshare", "--net", "--uts", "--mount", "sleep", "7200"]
        )
        wait_until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n", 10)
        self.namespaces[node] = holder.pid
        (self.folder / node).mkdir()
        self("mount", "--bind", self.folder / "hosts", "/etc/hosts", node=node)  # seen by this node alone
        self("hostname", node, node=node)
        self("ip", "link", "set", "lo", "up", node=node)

    def connect_nodes(self):
        self("ip", "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", self.namespaces["node2"])
        for number, node in enumerate(self.namespaces, 1):
            self("ip", "address", "add", f"198.51.100.{number}/24", "dev", "wire", node=node)
            self("ip", "link", "set", "wire", "up", node=node)

    def launch(self, *words, node="node1"):
        with open(self.folder / f"{words[0]}-{node}.log", "w") as log:
            self.daemons[words[0], node] = subprocess.Popen(self._on(node, words), env=self.env, stdout=log, stderr=log)

    def submit(self, *words):
        return self("sbatch", "--parsable", *words)

    def wait(self, job, timeout=240):
        """Returns what scontrol and the logs say of the job."""
        wait_until(lambda: not self("squeue", "-h", "-j", job), timeout, interval=0.3)
        return self("scontrol", "show", "job", job) + "".join(path.read_text() for path in Path().glob("slurm-*.out"))


@contextlib.contextmanager
def running_slurm():
    folder = Path(tempfile.mkdtemp(prefix="slurm"))
    folder.chmod(0o755)
    (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    (folder / "hosts").write_text("127.0.0.1 localhost\n198.51.100.1 node1\n198.51.100.2 node2\n")
    (folder / "state").mkdir()
    slurm = Slurm(folder)
    try:
        for node in "node1", "node2":
            slurm.add_node(node)
        slurm.connect_nodes()
        files = {"socket": "munge.sock", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        slurm.launch(
            "munged", "--foreground", "--force", *(f"--{flag}={folder / name}" for flag, name in files.items())
        )
        wait_until((folder / "munge.sock").exists, 20)
        slurm.launch("slurmctld", "-D", "-c")
        for node in slurm.namespaces:
            slurm.launch("slurmd", "-D", node=node)
        wait_until(lambda: slurm("sinfo", "-h", "-o", "%T", check=False) == "idle", 60, interval=0.3)
        yield slurm
    finally:
        for daemon in reversed(slurm.daemons.values()):
            kill([*descendants(daemon.pid), daemon.pid])
            daemon.wait()
        print(*(path.read_text()[-2000:] for path in folder.glob("*.log")))
        shutil.rmtree(folder)
