"""The edge of the Python API, where arguments are checked and options are put into signatures."""

import difflib
import functools
import inspect
import operator
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import Field
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from tts_torch.runtime.errors import TtsError, wraps_interrupt

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KINDS = {int: "a whole number", bool: "True or False", str: "a string", os.PathLike: "a path"}
_KINDS |= dict.fromkeys([Iterable, Sequence], "a list")


def _kinds(annotation: Any) -> list[Any]:
    """The classes of a union, without their parameters."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    return [get_origin(member) or member for member in members]


def _checked(name: str, value: Any, kinds: list[Any]) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    is_free = _KINDS.keys().isdisjoint(kinds) or Any in kinds or Callable in kinds
    if is_free or (value is None and NoneType in kinds):
        return value
    if bool in kinds and (value is None or (isinstance(value, int) and value in (0, 1))):
        return bool(value)
    if int in kinds:
        with suppress(TypeError):
            return int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    fits = isinstance(value, tuple(kinds)) or (Iterable in kinds and hasattr(value, "__getitem__"))
    if fits and not isinstance(value, set | frozenset | bytes):  # A set has no order.
        return value
    wanted = [_KINDS[kind] for kind in kinds if kind in _KINDS and not (kind is str and os.PathLike in kinds)]
    raise TtsError(f"{name} takes {' or '.join(dict.fromkeys(wanted))}, not {value!r:.60}")


def _unknown(function: Callable[..., Any], name: str, known: Sequence[str]) -> TtsError:
    close = difflib.get_close_matches(name, known, 1)
    advice = f"did you mean {close[0]}?" if close else f"it takes {', '.join(known)}"
    return TtsError(f"{function.__qualname__.removesuffix('.__init__')} has no keyword {name!r}: {advice}")


def check_options(function: Callable[..., Any], options: Iterable[str]) -> None:
    """Refuse a keyword that `with_options` has not put in the function's signature."""
    *known, _ = (name for name in inspect.signature(function).parameters if name != "self")
    for name in sorted(set(options) - set(known)):
        raise _unknown(function, name, known)


class _FromRecipe:
    """Stands in a signature for a default that depends on the recipe."""

    def __repr__(self) -> str:
        return "<the recipe's>"


def described(option: Field[Any]) -> str:
    """An option's help as sentences."""
    about, choices = option.metadata["about"], option.metadata["choices"]
    how_many = "any" if isinstance(option.default, tuple) else "one"
    values = f" It takes {how_many} of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
    return f"{about[0].upper()}{about[1:]}.{values}"


def with_options(options: Sequence[Field[Any]], from_recipe: bool = False) -> Callable[[_Function], _Function]:
    """Show what a function takes as `**options` in its signature and its docstring, for `help` and for notebooks."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        for option in options:
            default = _FromRecipe() if from_recipe else option.default
            named.append(inspect.Parameter(option.name, rest.KEYWORD_ONLY, default=default, annotation=option.type))
        function.__signature__ = signature.replace(parameters=[*named, rest])
        entries = "".join(f"\n    {option.name}: {described(option)}" for option in options)
        function.__doc__ = (inspect.getdoc(function) or "").replace("\n\nReturns:", f"{entries}\n\nReturns:")
        return function

    return decorate


def public(function: _Function) -> _Function:
    """Make a function of the API check its arguments against their annotations, and take NumPy's scalars."""
    parameters = inspect.signature(function).parameters.values()
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    kinds: Mapping[str, list[Any]] = {
        one.name: [] if isinstance(one.default, _FromRecipe) else _kinds(one.annotation)  # Recipe checks its own.
        for one in named
    }
    positions = [one.name for one in named if one.kind != one.KEYWORD_ONLY]
    takes_any_keyword = any(one.kind == one.VAR_KEYWORD for one in parameters)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in () if takes_any_keyword else sorted(keywords.keys() - kinds.keys()):
            raise _unknown(function, name, [known for known in kinds if known != "self"])
        given = [_checked(name, value, kinds[name]) for name, value in zip(positions, arguments)]
        given += arguments[len(given) :]
        keywords = {name: _checked(name, value, kinds.get(name, [])) for name, value in keywords.items()}
        earlier = sys.exception()
        try:
            return function(*given, **keywords)
        except Exception as error:
            if wraps_interrupt(error, earlier):
                raise KeyboardInterrupt from error
            raise

    return cast(_Function, call)


def check_seed(seed: int) -> None:
    if seed < 0:
        raise TtsError(f"the seed must not be negative, but it is {seed}")
