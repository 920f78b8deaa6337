"""The manual's install and upgrade, and the units, under a live systemd.

    python3 benchmarks/under_systemd.py OLD_CLONE NEW_CLONE

It installs into /opt and /etc, so it runs only in a container that is thrown away. That needs python3-venv,
and Mosquitto with its clients. Each clone needs the result of `make wheels` for the container's Python.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

SITE, DATA = Path("/etc/edge-agent/site.toml"), "/var/lib/edge-agent"
NEW_KEYS = "\n[serve.modbus]\nport = 502\n"
HEARD = Path("/run/heard")
BROKER = "listener 1883 127.0.0.1\npassword_file /etc/mosquitto/users\n"
LOGIN = '[mqtt]\nusername = "agent"\npassword_file = "$CREDENTIALS_DIRECTORY/mqtt-password"'


def shell(command):
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def until(condition, what, patience_s=300):
    began_s = time.monotonic()
    while not condition():
        assert time.monotonic() < began_s + patience_s, f"gave up waiting for {what}"
        time.sleep(0.3)
    return time.monotonic() - began_s


def agent(release, command, words=""):
    return shell(
        f"runuser -u edge-agent -- /opt/edge-agent/{release}/bin/edge-agent {command} {SITE} {words}"
    )


def unit(name):
    return shell(f"systemctl show edge-agent --value -p {name}")


def heard(kind):
    lines = (line.partition(" ") for line in HEARD.read_text().split("\n")[:-1])
    return [json.loads(payload) for topic, _, payload in lines if topic.endswith(f"/{kind}") and payload]


def wait_for_samples():
    before = len(heard("sample"))
    until(lambda: len(heard("sample")) > before, "samples")


def install(release, clone):
    shell(f"python3 -m venv /opt/edge-agent/{release}")
    shell(f"/opt/edge-agent/{release}/bin/pip install --no-index --find-links {clone}/wheels edge-agent")


def switch_to(release, clone):
    shell(f"install -m 644 {clone}/systemd/*.service /etc/systemd/system/ && systemctl daemon-reload")
    shell(f"ln -sfn {release} /opt/edge-agent/current")
    began_s = time.monotonic()
    shell("systemctl restart edge-agent")
    return time.monotonic() - began_s


def set_up(clone):
    shell(f"install -D -m 644 {clone}/systemd/edge-agent.sysusers /etc/sysusers.d/edge-agent.conf")
    shell(f"systemd-sysusers && install -D -m 640 -g edge-agent {clone}/examples/site.toml {SITE}")
    SITE.write_text(SITE.read_text().replace('"data"', f'"{DATA}"').replace("[mqtt]", LOGIN))
    shell("echo secret | install -D -m 600 /dev/stdin /etc/edge-agent/secrets/mqtt-password")
    for name in ("credentials.conf", "low-port.conf"):
        shell(
            f"install -D -m 644 -t /etc/systemd/system/edge-agent.service.d {clone}/systemd/drop-ins/{name}"
        )
    Path("/etc/mosquitto/conf.d/trial.conf").write_text(BROKER)
    shell("mosquitto_passwd -c -b /etc/mosquitto/users agent secret && chown mosquitto /etc/mosquitto/users")
    shell("mosquitto_passwd -b /etc/mosquitto/users reader secret && chown mosquitto /etc/mosquitto/users")


def start_broker_and_subscriber():
    """The agent is held meanwhile, so that the subscriber is there first."""
    shell(f"kill -STOP {unit('MainPID')} && systemctl start mosquitto")
    HEARD.touch()
    shell(f"systemd-run -p StandardOutput=file:{HEARD} mosquitto_sub -u reader -P secret -q 1 -v -t '#'")
    until(
        lambda: shell("mosquitto_pub -u reader -P secret -t mark -m 1") or HEARD.read_text(), "the subscriber"
    )
    shell(f"kill -CONT {unit('MainPID')}")


def upgrade(old, new):
    shell("systemctl stop mosquitto")
    install("old", old)
    set_up(old)
    print(f"The old release was ready in {switch_to('old', old):.1f} s, with the broker away")
    shell("systemctl start edge-agent-simulator")

    def pending():
        return json.loads(agent("old", "status", "--json"))["buffer"]["pending"]

    until(lambda: pending() >= 100, "a backlog")
    install("new", new)
    shell(f"CREDENTIALS_DIRECTORY=/etc/edge-agent/secrets /opt/edge-agent/new/bin/edge-agent check {SITE}")
    shell("systemctl stop edge-agent")
    agent("old", "backup", f"{DATA}/old.backup")
    backlog = pending()
    print(f"The new release was ready in {switch_to('new', new):.1f} s, on a backlog of {backlog}")
    start_broker_and_subscriber()
    until(lambda: len(heard("sample")) > backlog + 10, "the backlog")


def survive(signal, cause):
    restarts = int(unit("NRestarts"))
    shell(f"kill -{signal} {unit('MainPID')}")
    seconds = until(lambda: int(unit("NRestarts")) > restarts and unit("SubState") == "running", "a restart")
    wait_for_samples()
    assert f"result '{cause}'" in shell("journalctl -u edge-agent")
    print(f"After SIG{signal} ({cause}) it was running again in {seconds:.0f} s")


def reload():
    process = unit("MainPID")
    SITE.write_text(SITE.read_text() + NEW_KEYS)
    shell("systemctl reload edge-agent")
    until(lambda: any(event["name"] == "reloaded" for event in heard("event")), "the reload")
    until(lambda: "0100007F:01F6" in Path("/proc/net/tcp").read_text(), "port 502")
    assert unit("MainPID") == process
    print("A reload opened port 502, in the same process")


def audit():
    shell("systemctl stop edge-agent")
    assert unit("Result") == "success"
    for name, stored in json.loads(agent("new", "status", "--json"))["transformers"].items():
        samples = {sample["seq"]: sample for sample in heard("sample") if sample["transformer"] == name}
        assert sorted(samples) == list(range(1, stored["seq"] + 1)), f"{name} has lost samples"
        lives_h = [samples[seq]["loss_of_life_h"] for seq in sorted(samples)]
        assert lives_h == sorted(lives_h) and lives_h[-1] > 0, f"{name} has lost life"
        assert samples[stored["seq"]]["inputs"]["current_a"]["quality"] == "good"
        print(f"{name}: all {len(samples)} samples arrived, and its loss of life never fell")
    assert len({sample["stream"] for sample in heard("sample")}) == 1, "a restart began a new stream"
    assert not [*Path(DATA).glob("damaged-*")], "a sound store was rebuilt"
    assert "Traceback" not in shell("journalctl -u edge-agent")


def roll_back():
    shell(f"mv {DATA} {DATA}-new && install -d -m 750 -o edge-agent -g edge-agent {DATA}")
    shell(f"cp -p {DATA}-new/old.backup {DATA}/")
    SITE.write_text(SITE.read_text().replace(NEW_KEYS, ""))
    agent("old", "restore", f"{DATA}/old.backup")
    shell("ln -sfn old /opt/edge-agent/current && systemctl start edge-agent")
    wait_for_samples()
    print("Rolled back, the old release samples again")


def main():
    if len(sys.argv) != 3 or subprocess.run(["systemd-detect-virt", "--container", "--quiet"]).returncode:
        sys.exit(__doc__)
    print(shell("systemctl --version").partition("\n")[0], "and Python", sys.version.split()[0])
    upgrade(*sys.argv[1:])
    reload()
    survive("KILL", "signal")
    survive("STOP", "watchdog")
    audit()
    roll_back()
    print(shell("systemd-analyze security edge-agent").rpartition("\n")[2])


if __name__ == "__main__":
    main()
