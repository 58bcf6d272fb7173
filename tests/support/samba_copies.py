"""Adds or deletes copies of one account, in one transaction. It runs in Samba's own Python.

Samba's modules take a minute over 10,000 accounts, so this writes the partition's file itself.
"""

import sys
import uuid

import ldb
import samba

FIRST_RID = 100_000
NAMED = ("cn", "name", "sAMAccountName", "userPrincipalName", "mail", "altSecurityIdentities")


def copy_of(model, number):
    values = {name: list(model[name]) for name in model if name not in ("dn", "distinguishedName")}
    for name in NAMED:
        values[name] = [value.replace(b"t0", b"t%d" % number) for value in values[name]]
    values["objectGUID"] = [uuid.uuid4().bytes]
    values["objectSid"] = [values["objectSid"][0][:-4] + (FIRST_RID + number).to_bytes(4, "little")]
    return values


def main(action, path, dn, count):
    options = ["modules:", "batch_mode:1", "transaction_index_cache_size:200000"]
    database = samba.Ldb(path, flags=ldb.FLG_NOSYNC, options=options)
    [model] = database.search(dn, ldb.SCOPE_BASE)
    database.transaction_start()
    for number in range(1, int(count) + 1):
        name = dn.replace("t0", f"t{number}", 1)
        if action == "add":
            database.add({"dn": name, **copy_of(model, number)})
        else:
            database.delete(name)
    database.transaction_commit()


if __name__ == "__main__":
    main(*sys.argv[1:])
