"""Data sets of the UCI Machine Learning Repository, fetched through its API and cached."""

import csv
import json
import os
import warnings
from dataclasses import asdict, dataclass
from io import StringIO
from pathlib import Path
from typing import Any

from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.sources import remote
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import write_atomically

API_URL = "https://archive.ics.uci.edu/api/dataset"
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
        found, rows, listed = remote.with_retries(lambda: _request(number))
    except OSError as error:
        raise InputError(
            f"could not fetch uci:{number}: {error}\nTry again later, copy {path} from a machine that has "
            f"fetched it, or download the data from https://archive.ics.uci.edu/dataset/{number} "
            f"and name that file instead."
        ) from error

    try:
        # UCI's own counts are sometimes wrong, so a shortfall is no proof of a broken download.
        if rows < listed:
            raise OSError(f"{rows:,} of its {listed:,} rows arrived, so it may be cut off")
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


def _request(number: int) -> tuple[UciSet, int, int]:
    """The set, its rows, and how many UCI lists. Raises OSError where another try may help."""
    try:
        about = _description(number)
        text = remote.download(about["data_url"]).decode("utf-8-sig")
        header, *rows = filter(None, csv.reader(StringIO(text, newline=None)))
        places = {name.strip(): place for place, name in enumerate(header)}
        variables = [item for item in about["variables"] if item["name"].strip() in places]
        if not rows or not variables:
            raise ValueError("its table lacks the rows or the columns that UCI lists")
        categorical = [
            item["name"]
            for item in variables
            if item.get("type") == "Categorical"
            and len({row[places[item["name"].strip()]] for row in rows}) <= MAX_CATEGORIES
        ]
        found = UciSet(
            str(about["name"]), {item["name"]: item["role"] for item in variables}, categorical, text
        )
        return found, len(rows), int(about.get("num_instances") or 0)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
        raise OSError(f"the reply makes no sense ({error!r})") from error


def _description(number: int) -> dict[str, Any]:
    reply = json.loads(remote.download(f"{os.environ.get('PDD_NN_UCI_URL') or API_URL}?id={number}"))
    if reply["status"] != 200:
        raise InputError(f"UCI has no data for uci:{number}: {reply.get('message', 'it is not in the list')}")
    if not reply["data"]["data_url"]:
        raise InputError(
            f"UCI does not offer uci:{number} for import. Download it from "
            f"https://archive.ics.uci.edu/dataset/{number} and name that file instead."
        )
    return reply["data"]
