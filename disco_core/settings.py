"""The base of all settings that come from the environment."""

from typing import Self

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from disco_core.errors import InputError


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
