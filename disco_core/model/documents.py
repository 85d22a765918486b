"""Reads a YAML file into a pydantic model, and says where each mistake is."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from disco_core.errors import InputError, suggestion
from disco_core.tables.formats.decoding import decode

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 32

_Place = tuple[str | int, ...]
_Schema = TypeVar("_Schema", bound=BaseModel)

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,99}(_\d{3}){0,33})", re.ASCII)
_FLOAT = re.compile(r"[-+]?((0|[1-9]\d*(_\d{3})*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_UNTAGGED = "?"
# Pydantic names Python's types, which mean nothing in a YAML file.
_SHAPES = {
    **dict.fromkeys(("dict_type", "model_type"), 'it must be a mapping, with entries such as "name: value"'),
    **dict.fromkeys(("list_type", "tuple_type"), "it must be a list, such as [a, b]"),
}


class Document(BaseModel):
    """A part of a YAML file: frozen, with dashes in its keys and no keys but its own."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        populate_by_name=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A node may keep its model's spec, and one from an earlier release lacks the keys added since."""
        given = state["__dict__"]
        added = (item for item in type(self).model_fields.items() if item[0] not in given)
        defaults = {
            name: field.get_default(call_default_factory=True, validated_data=given) for name, field in added
        }
        super().__setstate__(state | {"__dict__": defaults | given})

    @field_validator("*", mode="before")
    @classmethod
    def _booleans_are_not_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation in (int, float):
            raise ValueError("it must be a number, not true or false")
        return value


def read_document(path: Path, schema: type[_Schema], warnings: list[str] | None = None) -> _Schema:
    """Raises InputError with every problem and its line. `warnings` hears of a file that is not Unicode.

    Keys are text. So is any value where the schema wants text: `name: 007` is "007", `name: no` is "no".
    """
    tree = _Tree(path, _compose(path, warnings))
    content = tree.read()
    try:
        try:
            return schema.model_validate(content)
        except ValidationError as error:
            tree.as_text.update(
                tuple(each["loc"]) for each in error.errors() if each["type"] == "string_type"
            )
        return schema.model_validate(tree.read())
    except ValidationError as error:
        known = set(_keys(schema))
        raise InputError(*dict.fromkeys(tree.explain(each, known) for each in error.errors())) from None


def check_document(content: dict[str, Any], schema: type[_Schema], place: str) -> _Schema:
    """As `read_document`, for values from Python. `place` names them in messages."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        tree, known = _Tree(Path(place), yaml.MappingNode(_UNTAGGED, [])), set(_keys(schema))
        raise InputError(*dict.fromkeys(tree.explain(each, known) for each in error.errors())) from None


class _Composer(yaml.SafeLoader):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        # YAML 1.1 reads 010 as 8, 12:30 as 750 and 1e3 as text. `read_scalar` decides instead.
        if kind is not yaml.ScalarNode or implicit[0]:
            return _UNTAGGED
        return self.DEFAULT_SCALAR_TAG


class _Copier(yaml.SafeDumper):
    resolve = _Composer.resolve


class _Tree:
    """A file's YAML nodes, which know their lines, and the plain values that they stand for."""

    def __init__(self, path: Path, root: yaml.Node) -> None:
        self.path = path
        self.root = root
        self.lines: dict[_Place, int] = {}
        self.as_text: set[_Place] = set()
        self.size = 0

    def read(self) -> Any:
        self.size = 0
        return self._value(self.root, ())

    def explain(self, error: Mapping[str, Any], known: set[str]) -> str:
        place = tuple(error["loc"])
        lines = [self.lines[place[:end]] for end in range(1, len(place) + 1) if place[:end] in self.lines]
        if lines:
            where = f"{self.path}, line {lines[-1]}"
        else:
            where = str(self.path)
        name = ".".join(map(str, place))
        if error["type"] == "missing":
            return f'{where}: "{name}" is missing.'
        if error["type"] == "extra_forbidden":
            key = str(place[-1])
            if key in known:
                hint = " Check its indentation."
            else:
                hint = suggestion(key.lower(), known)
            return f'{where}: "{name}" is not a known key.{hint}'
        message = _SHAPES.get(error["type"]) or re.sub(r"^Value error, |, unable to .*", "", error["msg"])
        message = message.replace("Input should", "it must").rstrip(".")
        if not message.endswith("?"):
            message += "."
        if error["type"] == "value_error" or isinstance(error["input"], dict | list):
            if name:
                return f"{where}: {name}: {message}"
            return f"{where}: {message}"
        if error["input"] is None:
            found = "empty"
        else:
            found = f'"{error["input"]!s:.60}"'
        return f"{where}: {name} is {found}; {message}"

    def _refuse(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {cause}")

    def _value(self, node: yaml.Node, place: _Place) -> Any:
        self.size += 1 + len(node.value) // 100
        if self.size > MAX_VALUES:
            raise self._refuse(node, f"with its aliases expanded, the file has over {MAX_VALUES:,} values.")
        if len(place) > MAX_DEPTH:
            raise self._refuse(node, f"this is nested more than {MAX_DEPTH} levels deep.")
        if node.tag not in (_UNTAGGED, _Composer.DEFAULT_SCALAR_TAG):
            raise self._refuse(node, f"the tag {node.tag} is not supported; write a plain value.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {(*place, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
            return [self._value(item, (*place, index)) for index, item in enumerate(node.value)]
        is_text = node.tag != _UNTAGGED or (place in self.as_text and node.value)
        if is_text:
            return node.value
        return read_scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, place: _Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._refuse(key, "a key must be a name, not a list or a mapping.")
            inner = (*place, key.value)
            if key.value in own:
                raise self._refuse(key, f'"{key.value}" is already given on line {self.lines[inner]}.')
            self.lines[inner] = key.start_mark.line + 1
            if key.value != "<<":
                own[key.value] = self._value(value, inner)
                continue
            bases = self._value(value, inner)
            if not isinstance(bases, list):
                bases = [bases]
            for base in bases:
                if not isinstance(base, dict):
                    raise self._refuse(key, '"<<" must merge a mapping, such as *defaults.')
                merged = base | merged
        return merged | own


def copied_sections(path: Path, keys: Collection[str]) -> str:
    """Those of the keys that the file has, with their values as it spells them, as YAML."""
    pairs = [(key, value) for key, value in _compose(path, None).value if key.value in keys]
    if not pairs:
        return ""
    return yaml.serialize(yaml.MappingNode(_UNTAGGED, pairs), Dumper=_Copier, allow_unicode=True)


def _compose(path: Path, warnings: list[str] | None) -> yaml.Node:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for a YAML file.")
    # Text copied from a web page or a chat comes with no-break and zero-width spaces.
    text = unicodedata.normalize("NFC", decode(data, str(path), warnings=warnings))
    text = text.replace("\xa0", " ").replace("\u200b", "")
    # YAML allows tabs anywhere but in indentation; PyYAML does not.
    text = re.sub(r"(?<![ \t]) *+\t[ \t]*+(?=[\r\n#]|\Z)|(?<=[:,-])\t+", " ", text)
    try:
        roots: list[yaml.Node] = [root for root in yaml.compose_all(text, _Composer) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        if error.problem_mark:
            line = error.problem_mark.line + 1
        else:
            line = 1
        cause = str(error.problem)
        if r"'\t'" in cause:
            cause = "YAML is indented with spaces, not tabs"
        raise InputError(f"{path}, line {line}: this is not valid YAML: {cause}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested more than {MAX_DEPTH} levels deep.") from None
    if len(roots) != 1 or not isinstance(roots[0], yaml.MappingNode):
        raise InputError(f'{path} must hold one YAML mapping, with lines such as "key: value".')
    return roots[0]


def read_value(text: str, name: str) -> Any:
    """What a text would be as a value in a YAML file. `name` stands for the file in an InputError."""
    if not text.lstrip().startswith(("{", "[", "'", '"')):
        return read_scalar(text.strip())
    try:
        spaced = text
        if "{" in text:
            spaced = re.sub(r"(?<=[a-z]):(?=[-+.\d])", ": ", text)
        root = yaml.compose(spaced, _Composer)
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{name}: {text:.60} is not valid YAML. Close each bracket and quote.") from None
    return root and _Tree(Path(name), root).read()


def read_scalar(text: str) -> Any:
    """What a value without quotes stands for."""
    word = text.lower()
    if word in ("", "~", "null"):
        return None
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if word in (".inf", "+.inf", "-.inf", ".nan"):
        return float(word.replace(".", ""))
    return _WORDS.get(word, text)


def _keys(annotation: Any) -> Iterator[str]:
    """The keys of a schema, at every level."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from _keys(field.annotation)
    for argument in get_args(annotation):
        yield from _keys(argument)
