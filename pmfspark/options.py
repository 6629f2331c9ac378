"""Options are declared once, as fields of frozen dataclasses: flags, config keys and keywords derive from them."""

import functools
import inspect
import types
import typing
from collections.abc import Callable
from dataclasses import Field, field, fields, is_dataclass
from typing import Any

from pmfspark.errors import InputError, suggestion

Summary = dict[str, Any]


def option(default: Any, help: str, *, choices: tuple[str, ...] = (), metavar: str | None = None) -> Any:
    """A field of type str, int, float, bool, tuple[str, ...] or dict, any of which may be `| None`."""
    return field(default=default, metadata={"help": help, "choices": choices, "metavar": metavar})


def groups(function: Callable[..., Any]) -> dict[str, Any]:
    """A command's option dataclasses, by parameter name."""
    hints = typing.get_type_hints(inspect.unwrap(function))
    return {name: hint for name, hint in hints.items() if name != "return" and is_dataclass(hint)}


def options_of(function: Callable[..., Any]) -> dict[str, Field[Any]]:
    return {item.name: item for group in groups(function).values() for item in fields(group)}


def kinds(item: Field[Any]) -> tuple[Any, ...]:
    """The plain types that an option takes."""
    members = typing.get_args(item.type) if isinstance(item.type, types.UnionType) else (item.type,)
    return tuple(typing.get_origin(member) or member for member in members if member is not type(None))


def _checked(item: Field[Any], value: Any) -> Any:
    if value is None:
        return item.default
    allowed = kinds(item)
    value = _converted(value, allowed)
    is_stray_bool = isinstance(value, bool) and bool not in allowed  # to Python, a bool is an int
    if is_stray_bool or not isinstance(value, allowed):
        raise InputError(f"option {item.name} takes {' or '.join(k.__name__ for k in allowed)}, not {value!r}")
    choices = item.metadata["choices"]
    for word in value if isinstance(value, tuple) else (value,):
        if choices and word not in choices:
            raise InputError(f"option {item.name} cannot be {word!r}: {suggestion(str(word), choices)}")
    return value


def _converted(value: Any, allowed: tuple[Any, ...]) -> Any:
    if tuple in allowed:
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        return tuple(str(part).strip() for part in parts if str(part).strip())
    if float in allowed and type(value) is int:
        return float(value)
    if str in allowed and not isinstance(value, (*allowed, bool, list, dict)):
        return str(value)  # paths, dates and day numbers
    return value


def plain_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A command's parameters that are not options, such as its store."""
    grouped = groups(function)
    parameters = inspect.signature(inspect.unwrap(function)).parameters
    return {name: parameter for name, parameter in parameters.items() if name not in grouped}


def command(function: Callable[..., Summary]) -> Callable[..., Summary]:
    """Lets callers pass the fields of a function's option dataclasses as plain keywords, which are checked.

    `help()` and `inspect.signature` show those keywords. The undecorated function, which takes the dataclasses,
    stays available through `inspect.unwrap`.
    """
    known, grouped, plain = options_of(function), groups(function), plain_parameters(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Summary:
        for name in keywords.keys() - known.keys() - plain.keys():
            raise InputError(f"{function.__name__} has no option {name!r}: {suggestion(name, [*known, *plain])}")
        values = {name: _checked(known[name], keywords.pop(name)) for name in list(keywords) if name in known}
        for name, group in grouped.items():
            keywords[name] = group(**{item.name: values[item.name] for item in fields(group) if item.name in values})
        return function(*arguments, **keywords)

    keyword_only = inspect.Parameter.KEYWORD_ONLY
    options = [
        inspect.Parameter(name, keyword_only, default=item.default, annotation=item.type)
        for name, item in known.items()
    ]
    signature = inspect.Signature([*plain.values(), *options], return_annotation=Summary)
    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    described = [f"{name}: {help_of(item)}" for name, item in known.items()]
    call.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *described]).strip()
    return call


def help_of(item: Field[Any]) -> str:
    text, choices = item.metadata["help"], item.metadata["choices"]
    return f"{text}: {', '.join(choices)}" if choices else text
