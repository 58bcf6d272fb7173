"""The default TLS contexts of Python 3.13, on any Python."""

import ssl

import urllib3.connection


def defaults_of_python_3_13(monkeypatch):
    def strict(make):
        def made(*arguments, **options):
            context = make(*arguments, **options)
            context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
            return context

        return made

    for module, name in (
        (ssl, "create_default_context"),
        (urllib3.connection, "create_urllib3_context"),
    ):
        monkeypatch.setattr(module, name, strict(getattr(module, name)))
