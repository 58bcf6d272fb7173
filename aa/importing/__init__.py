"""`aa import`: the embedded directory's file, written from SQL or SCIM."""
