"""Data sets of the UCI Machine Learning Repository, fetched by ucimlrepo and cached."""

import json
import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from http.client import HTTPException
from pathlib import Path
from typing import Any

from pdd_nn.data import remote
from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import write_atomically

CACHE_VERSION = 1


@dataclass(frozen=True)
class UciSet:
    title: str
    roles: dict[str, str]
    """Each column's role: "Feature", "Target", "ID" or "Other"."""
    categorical: list[str]
    csv: str


def fetch_uci(source: str) -> UciSet:
    digits = source.partition(":")[2].strip()
    if not (digits.isascii() and digits.isdigit() and len(digits) < 10 and int(digits)):
        raise InputError(f"{source!r} should be uci: and the set's number, as in uci:53")
    number = int(digits)
    path = remote.cache_folder() / "uci" / f"{number}.json"
    if cached := _read_cache(path):
        return cached
    try:
        with _patient_ucimlrepo():
            reply = remote.with_retries(lambda: _request(number))
    except OSError as error:
        raise InputError(
            f"could not fetch uci:{number}: {error}\nTry again later, copy {path} from a machine that has "
            f"fetched it, or download the data from https://archive.ics.uci.edu/dataset/{number} "
            f"and name that file instead."
        ) from error

    frame, variables = reply.data.original, reply.variables.to_dict("records")
    found = UciSet(
        str(reply.metadata.name),
        {item["name"]: item["role"] for item in variables if item["name"] in frame},
        [
            item["name"]
            for item in variables
            if item.get("type") == "Categorical"
            and item["name"] in frame
            and frame[item["name"]].nunique() <= MAX_CATEGORIES
        ],
        frame.to_csv(index=False),
    )
    try:
        # UCI's own counts are sometimes wrong, so a shortfall is no proof of a broken download.
        if isinstance(listed := reply.metadata.num_instances, int) and len(frame) < listed:
            raise OSError(f"{len(frame):,} of its {listed:,} rows arrived, so it may be cut off")
        write_atomically(path, json.dumps({"version": CACHE_VERSION, **asdict(found)}))
    except OSError as error:
        warnings.warn(f"uci:{number} was not cached: {error}", PddWarning, stacklevel=2)
    return found


def _read_cache(path: Path) -> UciSet | None:
    """None if the file is absent or damaged, which a new download mends."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("version") <= CACHE_VERSION:
            return UciSet(**stored)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    raise InputError(f"{path} was written by a newer pdd-nn. Upgrade, or delete that file.")


@contextmanager
def _patient_ucimlrepo() -> Iterator[None]:
    """ucimlrepo takes neither a time-out nor an address, so both are set for the duration."""
    from ucimlrepo import fetch

    timeout, address = socket.getdefaulttimeout(), fetch.API_BASE_URL
    socket.setdefaulttimeout(remote.TIMEOUT_SECONDS)
    fetch.API_BASE_URL = os.environ.get("PDD_NN_UCI_URL") or address
    try:
        yield
    finally:
        socket.setdefaulttimeout(timeout)
        fetch.API_BASE_URL = address


def _request(number: int) -> Any:
    """Raises OSError where another try may help, and InputError where it cannot."""
    from ucimlrepo.fetch import DatasetNotFoundError, fetch_ucirepo

    try:
        return fetch_ucirepo(id=number)
    except (DatasetNotFoundError, ConnectionError) as error:
        # Both hide the real cause, and the first also stands for a failed download.
        if isinstance(error, ConnectionError) or "Error reading" in str(error):
            raise OSError(error.__context__ or error) from error
        if "not available for import" in str(error):
            raise InputError(
                f"UCI does not offer uci:{number} for import. Download it from "
                f"https://archive.ics.uci.edu/dataset/{number} and name that file instead."
            ) from error
        raise InputError(f"UCI has no data for uci:{number}: {error}") from error
    except HTTPException as error:
        raise OSError(f"the reply was cut off ({error!r})") from error
    except (ValueError, KeyError, TypeError) as error:
        raise OSError(f"the reply makes no sense ({error!r})") from error
