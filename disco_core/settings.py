"""The base of all settings that come from the environment."""

import difflib
import os
import re
from typing import Self

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from disco_core.errors import InputError

PREFIX = "DISCO_"
NAMES = {
    "": ("BACKEND COMPILE HOME JOBS REPORTS_URL RETENTION_DAYS RUN_MEMORY_MB WATCH WORKER_MEMORY_MB"),
    "BUNDLES__": "PASSWORD REGISTRY USERNAME",
    "DASK__": "SCHEDULER",
    "DATABASE__": "URL",
    "GRPC__": "BIND_HOST PATIENCE_S TLS_CA TLS_CERT TLS_KEY TLS_NAME TOKEN",
    "RAY__": "ADDRESS",
    "SERVER__": "GRACE_S LAUNCH_TIMEOUT_S SETTLE_S",
    "STORAGE__": "CHECKPOINTS_URL URL",
    "WORKER__": "MEMORY_LIMIT PLACEMENT SPARE_PROCESSES THREADS",
    "ZOOKEEPER__": "AUTH GROUP HOSTS PATIENCE_S SESSION_TIMEOUT_S",
}
"""Every setting, by section. They are listed, since most of their classes are never imported."""

KNOWN = {section + name for section, names in NAMES.items() for name in names.split()}
_OPEN_SECTIONS = ("CAPACITY__", "RATE__", "PASSWORD_")
_KUBERNETES_LINK = re.compile(r"(.*_)?(SERVICE_HOST|SERVICE_PORT(_.*)?|PORT(_\d+_.*)?)")
_ALIKE = 0.7


def refuse_misspelt_settings() -> None:
    """Raises InputError for a variable that looks like a setting and is none. Others are the user's."""
    problems = []
    for variable in sorted(each for each in os.environ if each.upper().startswith(PREFIX)):
        name = variable.upper().removeprefix(PREFIX)
        is_fine = name in KNOWN or name.startswith(_OPEN_SECTIONS) or _KUBERNETES_LINK.fullmatch(name)
        if is_fine or not os.environ[variable]:
            continue
        meant = _likely_meant(name)
        if meant:
            problems.append(f"{variable} is not a setting. Did you mean {PREFIX}{meant}?")
        elif "__" in name:
            problems.append(f"{variable} is not a setting.")
    if problems:
        raise InputError(*problems)


def _likely_meant(name: str) -> str | None:
    first_word, _, rest = name.partition("_")
    for section in difflib.get_close_matches(first_word, ("CAPACITY", "RATE"), cutoff=0.8):
        return f"{section}__{rest.lstrip('_') or '<NAME>'}"
    for known in difflib.get_close_matches(name, KNOWN, cutoff=_ALIKE):
        return known
    same_start = [known for known in KNOWN if known.partition("_")[0] == first_word.removesuffix("S")]
    return next(iter(difflib.get_close_matches(name, same_start, cutoff=0)), None)


class EnvironmentSettings(BaseSettings):
    """A subclass sets `env_prefix`. An empty variable counts as unset."""

    model_config = SettingsConfigDict(env_ignore_empty=True, frozen=True, hide_input_in_errors=True)

    @classmethod
    def load(cls, **flags: object) -> Self:
        """The environment's settings under the flags that are not None. Errors never show a value."""
        try:
            return cls(**{name: flag for name, flag in flags.items() if flag is not None})
        except ValidationError as error:
            prefix = cls.model_config["env_prefix"]
            problems = (
                f"{prefix}{str(problem['loc'][0]).upper() if problem['loc'] else '*'}: "
                f"{problem['msg'].removeprefix('Value error, ')}."
                for problem in error.errors()
            )
            raise InputError(*problems) from None
