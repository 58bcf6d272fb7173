"""Tokens that differ from SoftHSM as PKCS#11 allows, played by habits.c."""

import ctypes
import os
import re
import shutil
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.hashes import SHA256

from aa import Credential, InputError
from aa.base.secret_guard import file_label
from aa.pki.credentials import from_token
from aa.pki.tokens.pin_guard import Pin
from aa.pki.tokens.return_values import CKR
from tests.support import pki
from tests.support.softhsm import PIN, WRONG_PIN, SoftHsm
from tests.support.tools import run, tool

RSA, EC = pki.party("token", "rsa2048"), pki.party("token", "p256")
PLAIN, ELLIPTIC, ONLY_PKCS, ONLY_HASHING, ONLY_PSS, PIN_EACH_TIME = [
    "01",
    "02",
    "03",
    "04",
    "05",
    "06",
]
DATA = b"signed " * 100
VENDORS_OWN = 0x80000001


@pytest.fixture(scope="module")
def hsm(tmp_path_factory):
    hsm = SoftHsm(tmp_path_factory.mktemp("habits"))
    hsm.put(RSA, "plain", PLAIN).put(EC, "elliptic", ELLIPTIC)
    hsm.put(RSA, "pkcs", ONLY_PKCS, "--allowed-mechanisms", "RSA-PKCS")
    hsm.put(RSA, "hashing", ONLY_HASHING, "--allowed-mechanisms", "SHA256-RSA-PKCS")
    hsm.put(RSA, "pss", ONLY_PSS, "--allowed-mechanisms", "RSA-PKCS-PSS")
    hsm.put(RSA, "each", PIN_EACH_TIME, "--always-auth")
    source, include = Path(__file__).with_name("habits.c"), "-I/usr/include/p11-kit-1"
    options = ("-shared", "-fPIC", include, f'-DSOFTHSM="{hsm.module}"')
    run(tool("gcc"), *options, source, "-o", hsm.folder / "habits.so")
    return hsm


class Player:
    """Has its own copy of the library, so that no test inherits another's state."""

    def __init__(self, hsm, folder, setenv):
        self.folder, self.setenv = folder, setenv
        self.module = shutil.copy(hsm.folder / "habits.so", folder)
        self.spy = shutil.copy(hsm.spy, folder)
        setenv("SOFTHSM2_CONF", hsm.variables["SOFTHSM2_CONF"])
        setenv("PKCS11SPY", self.module)
        setenv("PKCS11SPY_OUTPUT", str(folder / "calls.log"))
        setenv("XDG_STATE_HOME", str(folder))
        self.play("")

    def play(self, habits, code=0, pad=PIN):
        for name, value in (("HABITS", habits), ("CODE", str(int(code))), ("PAD", pad)):
            self.setenv(name, value)

    def uri(self, key=PLAIN, token="token=aa"):
        return f"pkcs11:{token};id=%{key}?module-path={self.spy}"

    def load(self, key=PLAIN, token="token=aa", pin=PIN):
        return Credential.load(self.uri(key, token), password=pin)

    def signs(self, key=PLAIN, token="token=aa", pin=PIN):
        private = self.load(key, token, pin).key
        if key == ELLIPTIC:
            signature = private.sign(DATA, ec.ECDSA(SHA256()))
            return EC.key.public_key().verify(signature, DATA, ec.ECDSA(SHA256())) is None
        signature = private.sign(DATA, padding=PKCS1v15(), algorithm=SHA256())
        return signature == RSA.key.sign(DATA, PKCS1v15(), SHA256())

    def pkcs11_tool_signs(self, key, mechanism, pin=PIN):
        (self.folder / "data").write_bytes(b"\1" * (256 if mechanism == "RSA-X-509" else 32))
        login = ("--login", "--pin", pin) if pin else ("--login",)
        token = ("--module", self.module, "--token-label", "aa", *login)
        files = ("-i", self.folder / "data", "-o", self.folder / "signature")
        sign = ("--sign", "--id", key, "--mechanism", mechanism, *files)
        return run(tool("pkcs11-tool"), *token, *sign, check=False).returncode == 0

    def calls(self, function):
        return (self.folder / "calls.log").read_text(errors="replace").count(f": {function}\n")


@pytest.fixture
def token(hsm, tmp_path, monkeypatch):
    from aa.pki.tokens.library import library_at

    player = Player(hsm, tmp_path, monkeypatch.setenv)
    yield player
    library_at(Path(player.spy))._at_exit()


SLOT_FAULTS = (CKR.DEVICE_ERROR, CKR.DEVICE_REMOVED, CKR.TOKEN_NOT_PRESENT, VENDORS_OWN)
ATTRIBUTE_FAULTS = (CKR.ATTRIBUTE_TYPE_INVALID, CKR.ATTRIBUTE_SENSITIVE, CKR.FUNCTION_FAILED)


@pytest.mark.parametrize(
    ("habit", "code", "key", "mechanism"),
    [
        *(("other-slot", code, PLAIN, "RSA-PKCS") for code in SLOT_FAULTS),
        *(("few-attributes", code, PLAIN, "RSA-PKCS") for code in ATTRIBUTE_FAULTS),
        ("one-session", 0, PLAIN, "RSA-PKCS"),
        ("read-only", 0, PLAIN, "RSA-PKCS"),
        ("", 0, ONLY_PKCS, "RSA-PKCS"),
        ("", 0, ONLY_HASHING, "SHA256-RSA-PKCS"),
        ("no-mechanisms", CKR.OK, ONLY_HASHING, "SHA256-RSA-PKCS"),
        ("no-mechanisms", CKR.FUNCTION_NOT_SUPPORTED, ELLIPTIC, "ECDSA"),
        ("no-hashing", CKR.KEY_FUNCTION_NOT_PERMITTED, PLAIN, "RSA-PKCS"),
        ("no-hashing", VENDORS_OWN, PLAIN, "RSA-PKCS"),
        ("short-input", 0, PLAIN, "RSA-PKCS"),
        ("raw-rsa", 0, PLAIN, "RSA-X-509"),
    ],
)
def test_where_pkcs11_tool_signs_we_sign_with_one_login(token, habit, code, key, mechanism):
    token.play(habit, code)
    assert token.pkcs11_tool_signs(key, mechanism)
    assert token.signs(key)
    assert token.calls("C_Login") == 1


def test_a_key_that_allows_none_of_our_mechanisms_is_explained(token):
    assert not token.pkcs11_tool_signs(ONLY_PSS, "RSA-PKCS")
    with pytest.raises(InputError, match=r"not let this key sign.*CKM_RSA_PKCS.*MECHANISM_INVALID"):
        token.load(ONLY_PSS)
    assert token.calls("C_Login") == 1


def test_a_signature_that_fails_after_its_pin_is_not_repeated_with_another_mechanism(token):
    private = from_token(token.uri(PIN_EACH_TIME), None, Pin(PIN, typed=True)).key
    before = token.calls("C_Login")
    token.play("short-input")
    with pytest.raises(InputError, match="CKR_DATA_LEN_RANGE"):
        private.sign(DATA, padding=PKCS1v15(), algorithm=SHA256())
    assert token.calls("C_Login") == before + 1


def test_a_failing_slot_is_named_when_no_token_matches(token):
    token.play("other-slot", CKR.DEVICE_ERROR)
    with pytest.raises(InputError, match=r"no such token.*slot 4000000000.*CKR_DEVICE_ERROR"):
        token.load(token="token=another")


def test_a_reader_may_be_plugged_in_while_the_slots_are_listed(token):
    token.play("slots-grow")
    assert token.signs()


@pytest.mark.parametrize(
    ("habit", "right", "wrong"),
    [
        ("nul-padding", "model=SLB9670" + "%00" * 9, "model=SLB967%00"),
        ("nul-padding", "model=SLB9670", "model=SLB9670%00x"),
        ("mixed-padding", "model=SLB9670%00%00", "model=%00"),
        ("mixed-padding", "model=SLB9670", "model=%20SLB9670"),
        ("latin-1", "model=caf%E9", "model=caf%E8"),
        ("", "token=aa%20%20", "token=a%20"),
        ("", "slot-manufacturer=SoftHSM%20project", "slot-manufacturer=SoftHSM"),
        ("", "library-manufacturer=SoftHSM", "library-manufacturer=Soft"),
        ("", "library-version=02.06", "library-version=2.60"),
    ],
)
def test_names_match_byte_for_byte_but_for_padding(token, habit, right, wrong):
    token.play(habit)
    assert token.signs(token=right)
    with pytest.raises(InputError, match="no such token"):
        token.load(token=wrong)


def test_looking_for_a_mechanism_costs_no_extra_pin(token):
    token.play("no-hashing", CKR.MECHANISM_INVALID)
    assert token.pkcs11_tool_signs(PIN_EACH_TIME, "RSA-PKCS")
    assert token.signs(PIN_EACH_TIME)
    assert token.calls("C_Login") == 1 + token.calls("C_Sign") == 3


@pytest.mark.parametrize(
    "code",
    [CKR.SESSION_HANDLE_INVALID, CKR.USER_NOT_LOGGED_IN, CKR.DEVICE_REMOVED, VENDORS_OWN],
)
def test_a_lost_session_is_replaced_within_the_same_signature(token, code):
    token.play("loses-session", code)
    assert token.signs()
    assert token.calls("C_Login") == 2


@pytest.mark.parametrize("key", [PLAIN, PIN_EACH_TIME])
def test_a_pin_pad_is_asked_when_no_pin_is_given(token, key):
    with pytest.raises(InputError, match="needs its PIN"):
        token.load(key, pin=None)
    token.play("pin-pad")
    assert token.pkcs11_tool_signs(key, "RSA-PKCS", pin=None)
    assert token.signs(key, pin=None)


def test_a_pin_pad_that_gave_a_wrong_pin_is_not_asked_again(token):
    token.play("pin-pad", pad=WRONG_PIN)
    for _ in range(2):
        with pytest.raises(InputError, match="refused this PIN"):
            token.load(pin=None)
    assert token.calls("C_Login") == 1


@pytest.mark.parametrize("pin", [Pin(PIN, typed=True), None])
def test_a_typed_pin_is_not_repeated_after_a_failure_that_names_no_cause(token, pin):
    token.play("login-fails pin-pad", CKR.FUNCTION_FAILED)
    with pytest.raises(InputError, match="C_Login returned CKR_FUNCTION_FAILED"):
        from_token(token.uri(), None, pin)
    assert token.calls("C_Login") == 1


def test_a_token_that_is_logged_in_signs_and_clears_no_note(token):
    for _ in range(2):
        token.play("")
        with pytest.raises(InputError, match="refused this PIN"):
            token.load(pin=WRONG_PIN)
        token.play("logged-in")
        assert token.signs(pin="not looked at")
    log = (token.folder / "calls.log").read_text(errors="replace")
    assert (log.count("CKR_PIN_INCORRECT"), log.count("CKR_USER_ALREADY_LOGGED_IN")) == (1, 2)


@pytest.mark.parametrize("habit", ["", "logout-fails"])
def test_one_credentials_login_does_not_serve_another(token, habit):
    token.play(habit)
    assert token.signs()
    with pytest.raises(InputError, match="refused this PIN"):
        token.load(pin=WRONG_PIN)


def test_a_library_that_the_program_started_is_used_and_left_running(token, hsm):
    softhsm = ctypes.CDLL(str(hsm.module))
    assert softhsm.C_Initialize(None) == CKR.OK
    try:
        assert token.signs()
        with pytest.raises(InputError, match="refused this PIN"):
            token.load(pin=WRONG_PIN)
    finally:
        assert softhsm.C_Finalize(None) == CKR.OK


def test_a_wrong_pin_is_noted_under_the_name_that_released_versions_use(token):
    listing = run(tool("pkcs11-tool"), "--module", token.module, "--list-token-slots").stdout
    serial = re.search(r"serial num *: (\w+)", listing)[1].encode()
    name = repr(("SoftHSM project", "SoftHSM v2", serial, "aa")).encode()
    with pytest.raises(InputError, match=f"pin-{file_label(name)} is removed"):
        token.load(pin=WRONG_PIN)


@pytest.mark.parametrize("code", [CKR.FUNCTION_NOT_SUPPORTED, CKR.ARGUMENTS_BAD])
def test_a_token_with_no_read_only_sessions(token, code):
    token.play("read-write", code)
    assert token.signs()


def test_after_a_fork_the_library_is_initialised_first(token):
    key, log = token.load().key, token.folder / "calls.log"
    before = len(log.read_text(errors="replace"))
    if (child := os.fork()) == 0:
        signature = None
        try:
            signature = key.sign(DATA, padding=PKCS1v15(), algorithm=SHA256())
        finally:
            os._exit(signature != RSA.key.sign(DATA, PKCS1v15(), SHA256()))
    assert os.waitpid(child, 0)[1] == 0
    calls = re.findall(r": (C_Initialize|C_Finalize)\n", log.read_text(errors="replace")[before:])
    assert calls[0] == "C_Initialize"
