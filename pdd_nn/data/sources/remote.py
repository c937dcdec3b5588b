"""What downloads share: the cache folder, the trusted certificates, a time-out and retries."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pdd_nn.data.limits import read_within_limit

T = TypeVar("T")

# Limits: how long a server may be silent, and the pause before each retry.
TIMEOUT_SECONDS = 30.0
PAUSES_SECONDS = (1.0, 3.0)


def cache_folder() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("PDD_NN_CACHE") or user_cache_dir("pdd-nn"))


def download(url: str) -> bytes:
    """Raises OSError for whatever goes wrong on the way."""
    import ssl
    from http.client import HTTPException
    from urllib.request import urlopen

    import certifi
    import truststore

    if not url.lower().startswith(("http://", "https://")):
        raise OSError(f"{url!r} is no web address")
    # Only the system knows a firm's proxy, and only certifi helps a Python that came without certificates.
    trust = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.load_verify_locations(certifi.where())
    try:
        with urlopen(url, timeout=TIMEOUT_SECONDS, context=trust) as reply:
            content = read_within_limit(reply, url)
            if reply.length:
                raise OSError(f"the reply was cut off, {reply.length:,} bytes before its end")
    except HTTPException as error:
        raise OSError(f"the reply was cut off or garbled ({error!r})") from error
    return content


def with_retries(attempt: Callable[[], T]) -> T:
    """Call `attempt` again after each OSError, of which the last one escapes."""
    for pause in PAUSES_SECONDS:
        try:
            return attempt()
        except OSError:
            time.sleep(pause)
    return attempt()
