"""Run a sweep through real Slurm, and share one study between two `srun` workers, with all records in PostgreSQL.

One worker is killed and the database is stopped midway. It needs root and Debian's slurmctld, slurmd, slurm-client,
munge, postgresql and iproute2. Slurm listens on every interface, so it all runs in a namespace with loopback alone.
"""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import pandas as pd
import psycopg

TRIALS = 30
URL = "postgresql://expt@127.0.0.1/"
EXPT = [sys.executable, "-m", "expt", "solver=csa", "report=false"]
STUDY = [*EXPT, "scenario=3", f"tune.trials={TRIALS}", "tune.study=shared", f"tune.storage={URL}optuna"]
FINISHED = """
select number, state::text, (select array_agg(intermediate_value order by step) from trial_intermediate_values v
where v.trial_id = t.trial_id) from trials t where state::text in ('COMPLETE', 'PRUNED')
"""
SLURM = """
ClusterName=expt
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def call(*line, check=True):
    done = subprocess.run(list(map(str, line)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if check and done.returncode:
        sys.exit(f"{line} failed:\n{done.stdout}")
    return done.stdout


def until(condition, what):
    for _ in range(1200):
        with suppress(psycopg.Error):
            if found := condition():
                return found
        time.sleep(0.2)
    sys.exit(f"gave up waiting for {what}")


def rows(database, sql):
    with psycopg.connect(URL + database) as connection:
        return connection.execute(sql).fetchall()


def postgres(program, *arguments, check=True):
    folder = max(Path("/usr/lib/postgresql").glob("*/bin"))
    return call("runuser", "-u", "postgres", "--", folder / program, *arguments, check=check)


def start_database():
    postgres("pg_ctl", "start", "-D", "data", "-l", "data/log", "-o", "-h 127.0.0.1 -k ''")


def stop_database():
    postgres("pg_ctl", "stop", "-D", "data", "-m", "immediate", check=False)


def set_up(home, stack):
    call("ip", "link", "set", "lo", "up")
    call("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # without a second one, names do not resolve
    home.chmod(0o755)
    call("install", "-d", "-o", "postgres", "data")
    postgres("initdb", "-D", "data", "-U", "expt", "-A", "trust")
    stack.callback(stop_database)
    start_database()
    for name in ("optuna", "mlflow"):
        postgres("createdb", "-h", "127.0.0.1", "-U", "expt", name)
    Path("slurm.conf").write_text(SLURM.format(home=home, host=socket.gethostname().partition(".")[0]))
    os.environ.update(SLURM_CONF=str(home / "slurm.conf"), MLFLOW_TRACKING_URI=f"{URL}mlflow")
    call("mungekey", "-k", "munge.key")
    files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
    for line in (
        ["munged", "-F", "-f", f"--socket={home}/munge.socket", *files],
        ["slurmctld", "-D"],
        ["slurmd", "-D"],
    ):
        with open(f"{line[0]}.log", "w") as log:
            stack.callback(stack.enter_context(subprocess.Popen(line, stdout=log, stderr=log)).terminate)
        time.sleep(1)
    until(lambda: "idle" in call("sinfo", check=False), "Slurm")


def sweep():
    call(*EXPT, "-m", "scenario=1,2,3", "hydra/launcher=submitit_slurm", "hydra.sweep.dir=sweep")
    done = pd.read_csv("sweep/summary.csv")
    jobs = len(re.findall("(?m)^JobId=", call("scontrol", "show", "job")))
    children = rows("mlflow", "select count(*) from tags where key = 'mlflow.parentRunId'")[0][0]
    print(f"Sweep: {len(done)} rows from {jobs} Slurm jobs, and {children} runs under the sweep in MLflow")
    assert len(done) == children == len(list(Path("sweep").glob("*/result.json"))) == 3


def workers(name):
    with open(f"{name}.log", "w") as log:
        return subprocess.Popen(["srun", "-n2", "-l", "-u", "--wait=0", *STUDY], stdout=log, stderr=log)


def finished(at_least=0):
    return until(lambda: len(found := rows("optuna", FINISHED)) >= at_least and found, "trials")


def study():
    first = workers("first")
    running = "select value_json from trial_user_attributes natural join trials where key = 'worker'"
    until(lambda: len(set(rows("optuna", running))) == 2, "two workers")
    before_kill = finished(8)
    os.kill(int(re.findall(r"(\d+)\]", rows("optuna", running)[-1][0])[0]), signal.SIGKILL)
    print(f"Killed a worker with {len(before_kill)} trials finished")
    before_stop = finished(len(before_kill) + 3)
    stop_database()
    print(f"Stopped the database for 5 s, with no shutdown, and {len(before_stop)} trials finished")
    time.sleep(5)
    start_database()
    first.wait()
    after, log = finished(), Path("first.log").read_text()
    stored, told = {number for number, *_ in after}, set(map(int, re.findall(r"(?m)^\d: trial (\d+) ", log)))
    lost = {trial[0] for trial in before_kill + before_stop if trial not in after} | (told - stored)
    print(f"The other worker waited and went on: {len(after)} trials stored, {len(told)} printed, {len(lost)} lost")
    assert not lost and len(after) >= TRIALS and "trying again" in log and "To use the result" in log, log

    STUDY.extend([f"tune.trials={TRIALS + 6}", "tune.validation_seeds=8"])
    assert workers("second").wait() == 0
    log = Path("second.log").read_text()
    results, taken = log.count("To use the result"), log.count("validation is taken from the study")
    print(f"Two new workers took it to {len(finished())} trials: {results} results, {results - taken} validation")
    assert (results, taken) == (2, 1), log
    print("MLflow's runs:", dict(rows("mlflow", "select status, count(*) from runs group by 1 order by 1")))


if __name__ == "__main__":
    if sys.argv[1:] != ["--inside"]:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--inside"])
    assert [name for _, name in socket.if_nameindex() if "UP" in call("ip", "-br", "link", "show", name)] == []
    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as running:
        set_up(Path(folder), running)
        sweep()
        study()
