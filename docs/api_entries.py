"""The entries of the API reference, written from the package's signatures and docstrings.

Types are shown as the source spells them. Python's own rendering of `ArrayLike` fills four lines.
"""

import ast
import dataclasses
import inspect
import re
import textwrap
from functools import cached_property
from operator import attrgetter
from typing import Any

from package_map import public_members
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import GoogleDocstring

import popage_nb

ENTRY = re.compile(r"^<!-- entry ([\w.]+) -->$", re.MULTILINE)
STYLE: Any = Config(napoleon_use_ivar=True)  # napoleon takes it, though its annotations do not
INSTEAD_OF_ANY = {  # results whose type follows the argument's, or needs a library not yet loaded
    "size": "float | Array",
    "contains": "bool | Array",
    "explore": "ipywidgets.Widget",
}


def definition(value: Any) -> Any:
    """The syntax tree of a function or class."""
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def spelt(annotation: ast.expr) -> str:
    """A type as it is written, without quotation marks."""
    return ast.unparse(annotation).strip("'")


def parameters(function: Any) -> str:
    """A function's parameters, with their types and defaults."""
    arguments = definition(function).args
    arguments.args = [each for each in arguments.args if each.arg not in ("self", "cls")]
    for each in arguments.args + arguments.kwonlyargs:
        each.annotation = ast.Name(spelt(each.annotation))
    for default in arguments.defaults + arguments.kw_defaults:
        if isinstance(default, ast.Name):  # a constant, whose name would tell a reader nothing
            default.id = repr(function.__globals__[default.id])
    return ast.unparse(arguments)


def result(function: Any) -> str:
    """The type that a function returns."""
    written = spelt(definition(function).returns)
    return (
        INSTEAD_OF_ANY.get(function.__name__.split("_")[0], "Any") if written == "Any" else written
    )


def docstring(value: object) -> str:
    """An object's docstring, in reStructuredText."""
    text = inspect.getdoc(value) or ""
    text = re.sub(r"(Returns:\n +)", r"\1: ", text)  # or what precedes a colon is taken for a type
    # Quotation marks here belong to Python's strings, so they must not be curled.
    text = re.sub(r'`[^`]*`|"', lambda found: r"\"" if found[0] == '"' else found[0], text)
    return str(GoogleDocstring(text, STYLE))


def directive(heading: str, value: object, *more: str, option: str = "") -> str:
    """A directive that holds an object's docstring, and then some more."""
    body = "\n".join([option, "", docstring(value), *more]).removeprefix("" if option else "\n")
    return f"\n.. py:{heading}\n{textwrap.indent(body, '   ')}\n"


def member_entry(name: str, member: Any) -> str:
    """The entry of a method or property."""
    if isinstance(member, property | cached_property):
        getter = member.fget if isinstance(member, property) else member.func
        return directive(f"property:: {name}", member, option=f":type: {result(getter)}")
    function = inspect.unwrap(member)
    heading = f"method:: {name}({parameters(function)}) -> {result(function)}"
    return directive(heading, function, option=":classmethod:" * isinstance(member, classmethod))


def field_parameter(cls: Any, node: ast.AnnAssign) -> str:
    """A dataclass's field as a parameter. A default set by `field()` is shown as its value."""
    name = ast.unparse(node.target)
    if " = field(" not in ast.unparse(node):
        return ast.unparse(node)
    field = cls.__dataclass_fields__[name]
    made = field.default_factory is not dataclasses.MISSING
    default = field.default_factory() if made else field.default
    shown = "" if default is dataclasses.MISSING else f" = {default!r}"
    return f"{name}: {spelt(node.annotation)}{shown}"


def class_entry(name: str, cls: Any) -> str:
    """The entry of a class, with its fields and members."""
    body = definition(cls).body
    fields = {ast.unparse(n.target): n for n in body if isinstance(n, ast.AnnAssign)}
    is_data = dataclasses.is_dataclass(cls)
    given = [field.name for field in dataclasses.fields(cls) if field.init] if is_data else []
    if any(getattr(node, "name", "") == "__init__" for node in body):
        signature = f"({parameters(cls.__init__)})"
    elif given and not any(key.startswith("_") for key in given):
        signature = f"({', '.join(field_parameter(cls, fields[key]) for key in given)})"
    else:  # a result, which users do not make
        signature = ""
    described = [key for key in fields if f"    {key}: " in cls.__doc__.partition("Attributes:")[2]]
    types = [f":vartype {key}: {spelt(fields[key].annotation)}" for key in described]
    members = [member_entry(key, member) for key, member in public_members(cls).items()]
    return directive(f"class:: {name}{signature}", cls, *types, *members)


def entry(name: str) -> str:
    """The entry, in reStructuredText, of a name such as "fit" or "examples.age"."""
    value = attrgetter(name)(popage_nb)
    module, _, key = f"popage_nb.{name}".rpartition(".")
    if inspect.isclass(value):
        text = class_entry(key, value)
    elif inspect.isfunction(value):
        text = directive(f"function:: {key}({parameters(value)}) -> {result(value)}", value)
    else:  # an instance has no docstring of its own, so its page describes it
        text = f"\n.. py:data:: {key}\n   :type: {type(value).__name__}\n"
    return f".. py:currentmodule:: {module}\n{text}"
