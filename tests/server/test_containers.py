"""A site as Kubernetes mounts it, served as a hardened container would."""

import json
import os
import signal
import ssl

import pytest

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, POLICY, RELEASED
from tests.support.messages import DENIED, query, self_query, signed
from tests.support.reports import findings
from tests.support.tools import AA, Daemon, eventually, missing, run, tool
from tests.support.volumes import into_volume, project

# No account has it.
USER_ID = 1000680000
# Every mount becomes read-only, except a new one for state/.
READ_ONLY = """
state=$1; shift
mount --bind "$state" "$state"
for point in $(findmnt --list --noheadings --output TARGET); do
    [ "$point" = "$state" ] || mount -o remount,bind,ro "$point"
done
for folder in / /tmp /dev/shm "$state/.."; do [ ! -w "$folder" ]; done
exec "$@"
"""


def contained(lab, *arguments):
    """The command line of `aa` on one CPU, as a stranger, with only state/ writable."""
    if run(tool("unshare"), "--mount", "true", check=False).returncode:
        missing("a root account that may make a mount namespace")
    namespace = ["unshare", "--mount", "sh", "-ec", READ_ONLY, "sh", lab.folder / "state"]
    user = [tool("setpriv"), f"--reuid={USER_ID}", f"--regid={USER_ID}", "--clear-groups"]
    # The interpreter and pytest's folders may be in places that only root can enter.
    user += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    # Without this, access(2) would not count that capability.
    user += ["--securebits=+no_setuid_fixup"]
    cpu = [tool("taskset"), "--cpu-list", min(os.sched_getaffinity(0))]
    return [*namespace, *user, *cpu, *AA, *arguments]


def test_it_serves_on_a_read_only_root_and_follows_its_volumes(lab):
    check, serve = (
        contained(lab, "check", lab.folder, "--json"),
        contained(lab, "serve", lab.folder),
    )
    site, trust = into_volume(lab.folder), into_volume(lab.folder / "trust")
    keys = into_volume(lab.folder / "keys", 0o440)
    into_volume(lab.folder / "metadata")
    os.chown(lab.folder / "state", USER_ID, USER_ID)

    (left := lab.folder / "state/revocation").mkdir()
    report = json.loads(run(*check, check=False).stdout)
    fault = f"{left}: cannot be written; give it to the user who runs `aa serve`"
    assert (report["faults"], report["warnings"]) == ([fault], [])
    assert fault in run(*serve, check=False, timeout=60).stderr
    left.rmdir()

    with (
        Daemon(serve, lab.port, lab.folder.parent / "serve.log") as server,
        lab.connect() as wire,
        lab.connect(HOLDER) as holder,
    ):
        assert wire.ask(signed(query(), pki.party("sp"))).attributes == RELEASED
        assert holder.ask(self_query()).status == "Success"
        assert wire.get("/readyz")[0] == 200
        assert "with 1 worker(s)" in server.log.read_text()

        renewed = pki.issue(
            "CN=aa", days=(-1, 365), private=pki.key("tls"), extensions=[pki.address("127.0.0.1")]
        )
        project(lab.folder / "keys", keys | {"tls.crt": pem_of(renewed.certificate)}, 0o440)
        project(lab.folder / "trust", trust | {"ca.crl": pki.crl(CA, HOLDER)})
        project(lab.folder, site | {"policy.toml": POLICY.replace('"mail", ', "")})
        eventually(lambda: set(wire.ask().attributes) == set(RELEASED) - {"mail"})
        eventually(lambda: holder.ask(self_query()).status == DENIED)
        expected = pem_of(renewed.certificate).decode()
        eventually(lambda: ssl.get_server_certificate(("127.0.0.1", lab.port)) == expected)
        project(lab.folder / "metadata", {})
        eventually(lambda: wire.ask().status == DENIED)
        server.process.send_signal(signal.SIGHUP)
        server.logged("reloaded")
    assert not any(word in server.log.read_text().lower() for word in ("warning", "error"))


@pytest.mark.parametrize("unread", [None, "ca.txt", "more/ca.pem"])
def test_only_what_is_not_read_from_a_volume_is_warned_of(cli, lab, unread):
    files = into_volume(lab.folder / "trust")
    if unread:
        project(lab.folder / "trust", files | {unread: files["ca.pem"]})
    found = [finding.partition(": it is not read")[0] for finding in findings(cli, lab)]
    assert found == ([f"warnings: {lab.folder}/trust/{unread}"] if unread else [])


@pytest.mark.parametrize(("mode", "count"), [(0o644, 3), (0o440, 0)])
def test_a_secret_with_the_default_mode_is_no_fault(cli, lab, mode, count):
    into_volume(lab.folder / "keys", mode)
    found = findings(cli, lab)
    assert len(found) == count
    assert all(text.startswith("warnings: ") and "defaultMode 0440" in text for text in found)
