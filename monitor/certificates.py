"""The authorities that a TLS connection trusts where the user has named none."""

import ssl

import certifi


def default_context() -> ssl.SSLContext:
    """The system's authorities, or Mozilla's where Python finds none, as python.org's does on macOS."""
    context = ssl.create_default_context()
    if not context.cert_store_stats()["x509_ca"]:
        context.load_verify_locations(certifi.where())
    return context
