/* SoftHSM with the habits of other tokens. $HABITS names them, and is read at each call. */
#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <stdlib.h>
#include <string.h>

#define OTHER_SLOT 4000000000UL

static CK_FUNCTION_LIST real, ours;
static int sessions, signatures, listings;

static int has(const char *habit) { return strstr(getenv("HABITS"), habit) != NULL; }
/* The return value that a habit gives. */
static CK_RV code(void) { return strtoul(getenv("CODE"), NULL, 0); }

static CK_RV finalize(void *reserved) {
    sessions = 0;
    return real.C_Finalize(reserved);
}

static CK_RV slot_list(CK_BBOOL present, CK_SLOT_ID *slots, CK_ULONG *count) {
    if (slots && has("slots-grow") && listings++ == 0) return CKR_BUFFER_TOO_SMALL;
    if (!has("other-slot")) return real.C_GetSlotList(present, slots, count);
    if (slots) *slots++ = OTHER_SLOT, --*count;
    CK_RV rv = real.C_GetSlotList(present, slots, count);
    ++*count;
    return rv;
}

static CK_RV slot_info(CK_SLOT_ID slot, CK_SLOT_INFO *info) {
    return slot == OTHER_SLOT ? code() : real.C_GetSlotInfo(slot, info);
}

static CK_RV token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info) {
    if (slot == OTHER_SLOT) return code();
    CK_RV rv = real.C_GetTokenInfo(slot, info);
    if (has("nul-padding")) memcpy(info->model, "SLB9670\0\0\0\0\0\0\0\0\0", 16);
    if (has("mixed-padding")) memcpy(info->model, "SLB9670\0\0       ", 16);
    if (has("latin-1")) memcpy(info->model, "caf\xe9            ", 16);
    if (has("pin-pad")) info->flags |= CKF_PROTECTED_AUTHENTICATION_PATH;
    if (has("read-only")) info->flags |= CKF_WRITE_PROTECTED;
    return rv;
}

static CK_RV mechanism_list(CK_SLOT_ID slot, CK_MECHANISM_TYPE *list, CK_ULONG *count) {
    if (has("no-mechanisms")) return *count = 0, code();
    return real.C_GetMechanismList(slot, list, count);
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *application, CK_NOTIFY notify,
                          CK_SESSION_HANDLE *session) {
    if (has("read-only") && flags & CKF_RW_SESSION) return CKR_TOKEN_WRITE_PROTECTED;
    if (has("read-write") && !(flags & CKF_RW_SESSION)) return code();
    if (has("one-session") && sessions) return CKR_SESSION_COUNT;
    sessions++;
    return real.C_OpenSession(slot, flags, application, notify, session);
}

static CK_RV close_session(CK_SESSION_HANDLE session) {
    sessions--;
    return real.C_CloseSession(session);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_BYTE *pin, CK_ULONG length) {
    CK_BYTE *at_pad = (CK_BYTE *)getenv("PAD");
    if (has("login-fails")) return code();
    if (has("logged-in")) real.C_Login(session, user, at_pad, strlen((char *)at_pad));
    if (has("pin-pad") && !pin) pin = at_pad, length = strlen((char *)at_pad);
    return real.C_Login(session, user, pin, length);
}

static CK_RV logout(CK_SESSION_HANDLE session) {
    return has("logout-fails") ? CKR_FUNCTION_FAILED : real.C_Logout(session);
}

static CK_RV attributes(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE *list,
                        CK_ULONG count) {
    CK_RV rv = real.C_GetAttributeValue(session, object, list, count);
    for (CK_ULONG i = 0; i < count; i++) {
        CK_ATTRIBUTE_TYPE type = list[i].type;
        if (has("few-attributes") && (type == CKA_ALWAYS_AUTHENTICATE || type == CKA_SIGN ||
                                      type == CKA_ALLOWED_MECHANISMS || type == CKA_LABEL))
            list[i].ulValueLen = CK_UNAVAILABLE_INFORMATION, rv = code();
    }
    return rv;
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM *how, CK_OBJECT_HANDLE key) {
    if (has("no-hashing") && how->mechanism == CKM_SHA256_RSA_PKCS) return code();
    if (has("raw-rsa") && how->mechanism != CKM_RSA_X_509) return CKR_MECHANISM_INVALID;
    if (has("loses-session") && ++signatures == 2) return real.C_CloseSession(session), code();
    return real.C_SignInit(session, how, key);
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG length, CK_BYTE *signature,
                  CK_ULONG *signature_length) {
    /* The real call ends the operation, as a failure must. */
    CK_RV rv = real.C_Sign(session, data, length, signature, signature_length);
    return has("short-input") && length > 256 ? CKR_DATA_LEN_RANGE : rv;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    CK_C_GetFunctionList get = dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList");
    get(list);
    ours = real = **list;
    ours.C_Finalize = finalize;
    ours.C_GetSlotList = slot_list;
    ours.C_GetSlotInfo = slot_info;
    ours.C_GetTokenInfo = token_info;
    ours.C_GetMechanismList = mechanism_list;
    ours.C_OpenSession = open_session;
    ours.C_CloseSession = close_session;
    ours.C_Login = login;
    ours.C_Logout = logout;
    ours.C_GetAttributeValue = attributes;
    ours.C_SignInit = sign_init;
    ours.C_Sign = sign;
    *list = &ours;
    return CKR_OK;
}
