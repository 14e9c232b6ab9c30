"""The certificate authorities that a TLS connection trusts when the user has named none."""

import ssl

import certifi


def default_context() -> ssl.SSLContext:
    """Return a TLS context that trusts the system's certificate authorities.

    It falls back on Mozilla's (certifi) where Python finds none, as python.org's build does on macOS.
    """
    context = ssl.create_default_context()
    if not context.cert_store_stats()["x509_ca"]:
        context.load_verify_locations(certifi.where())
    return context
