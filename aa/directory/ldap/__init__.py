"""LDAP servers: the wire, the pool, the schema, and Active Directory."""
