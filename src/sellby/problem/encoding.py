"""A problem's keys in JSON, which has no dates and no infinity as TOML does."""

import datetime
import math
import tomllib
from typing import Any

import tomli_w

# Stands for a value that only Python can hold.
PYTHON_OBJECT = "<python object>"
_TOML_VALUE = "<toml value>"


def encoded(value: Any) -> Any:
    """The value as JSON can hold it."""
    if isinstance(value, dict) and all(type(key) is str and key != _TOML_VALUE for key in value):
        return {key: encoded(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(entry) for entry in value]
    endless = isinstance(value, float) and not math.isfinite(value)
    if endless or type(value) in (datetime.date, datetime.time, datetime.datetime):
        return {_TOML_VALUE: tomli_w.dumps({"value": value})}
    return value if value is None or isinstance(value, str | int | float) else PYTHON_OBJECT


def decoded(value: Any) -> Any:
    """The inverse of `encoded`, for a value that held no Python object."""
    if isinstance(value, dict) and _TOML_VALUE in value:
        return tomllib.loads(value[_TOML_VALUE])["value"]
    if isinstance(value, dict):
        return {key: decoded(entry) for key, entry in value.items()}
    return [decoded(entry) for entry in value] if isinstance(value, list) else value
