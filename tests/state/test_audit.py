import json
import socket
from datetime import datetime

from tests.support import pki
from tests.support.lab import HOLDER
from tests.support.load import Load
from tests.support.messages import DENIED, SP, USER, query, self_query


def test_the_record_of_a_release(lab):
    lab.now = pki.now().replace(microsecond=7000)
    answer = lab.ask(query(id="_query"))
    [record] = lab.audit
    assert datetime.fromisoformat(record.pop("time")) == lab.now
    assert record.pop("duration_ms") > 0
    assert record == {
        "format": 1,
        "node": socket.gethostname(),
        "address": "127.0.0.1",
        "request_id": "_query",
        "assertion_id": answer.one("//saml:Assertion/@ID"),
        "requester": SP,
        "authentication": "tls",
        "self_query": False,
        "subject": USER,
        "entry": "uid=test1,ou=people,dc=example,dc=org",
        "reversed": False,
        "mapping": "attribute voPersonCertificateDN",
        "status": "Success",
        "cause": None,
        "released": ["eduPersonPrincipalName", "mail", "isMemberOf"],
        "rules": ["portal"],
    }
    assert (lab.folder / "state/audit.jsonl").stat().st_mode & 0o077 == 0


def test_a_senders_text_stays_inside_its_field(lab):
    issuer = 'a"}\n{"status": "Success\u2028\x9b' + "x" * 9000
    lab.ask(query(issuer=issuer))
    [record] = lab.audit
    assert (record["status"], record["authentication"]) == (DENIED, None)
    assert record["requester"] == issuer[:1024] + "..."
    assert (lab.folder / "state/audit.jsonl").read_bytes().isascii()


def test_with_a_key_no_subject_is_readable(lab, cli):
    lab.write("subject.key", "a key of enough length")
    lab.configure('[audit]\nsubject_key_file = "subject.key"')
    lab.ask()
    lab.ask(query("c=us, o=example grid, cn=TEST USER 1"))
    lab.ask(self_query(), tls=HOLDER)
    lab.ask(self_query(), tls=pki.issue(USER))
    lab.ask(query("CN=Test User 2,C=US"))
    lab.ask(self_query(USER + ",,"))
    assert "user" not in (lab.folder / "state/audit.jsonl").read_text().lower()
    plain, reversed_name, own, untrusted, other, _ = lab.audit
    flags = ("--requester", SP, "--subject", USER, "--json")
    hashed = json.loads(cli("explain", lab.folder, *flags).stdout)["audited_as"]
    assert plain["subject"] == reversed_name["subject"] == own["subject"] == hashed
    assert own["requester"] == untrusted["requester"] == hashed != other["subject"]
    assert plain["requester"] == SP
    lab.write("subject.key", "another key of enough length")
    lab.ask()
    assert lab.audit[-1]["subject"] != hashed


def test_lines_stay_whole_across_workers_and_rotation(lab):
    with lab.server(workers=3), Load(lab, 8) as load:
        for number in range(5):
            load.sees("Success", 40)
            (lab.folder / "state/audit.jsonl").rename(lab.folder / f"state/audit.jsonl.{number}")
    files = list((lab.folder / "state").glob("audit.jsonl*"))
    records = [json.loads(line) for path in files for line in path.read_text().splitlines()]
    assert len({record["assertion_id"] for record in records}) == load.outcomes["Success"]
    assert len(records) == load.outcomes["Success"]
