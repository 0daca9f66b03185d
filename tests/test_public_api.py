"""Pins what users' scripts depend on: names, signatures, result attributes and flags.

public_api.txt lists them. Add to it; never take anything away. After an addition, rewrite it with
`python -m tests.test_public_api` and read the difference.
"""

import ast
import dataclasses
import inspect
from pathlib import Path

import typer

import credibly as cr
from credibly.cli.main import app

PINNED = Path(__file__).with_name("public_api.txt")
_SPECIAL = {"__contains__", "__getitem__", "__iter__", "__len__"}


def signature(function):
    """Without annotations, whose text varies with the versions of Python and the libraries."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def members(kind):
    """The class's methods and attributes, less those inherited from other packages."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("credibly"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            names |= {
                node.attr
                for node in ast.walk(ast.parse(inspect.getsource(base)))
                if isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            }
    for name in sorted(names):
        if not name.startswith("_") or name in _SPECIAL:
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield name + (signature(member) if is_method else "")


def library():
    for module in (cr, cr.plots, cr.evaluation, cr.sklearn):
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}.{name}"
            is_made_by_users = name in ("PricingModel", "PricingRegressor", "ReadOptions")
            yield (
                title + signature(thing) if is_made_by_users or inspect.isfunction(thing) else title
            )
            if inspect.isclass(thing):
                yield from (f"{title}.{member}" for member in members(thing))
            elif inspect.isfunction(thing):
                yield from (f"{title}().{field}" for field in returned_fields(thing))


def returned_fields(function):
    """Of a record that is not exported itself, such as the result of `waic`."""
    kind = inspect.signature(function).return_annotation
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    return members(kind) if is_record and kind.__name__ not in cr.__all__ else ()


def command_line():
    root = typer.main.get_command(app)
    commands = {f"credibly {name}": command for name, command in sorted(root.commands.items())}
    for title, command in ({"credibly": root} | commands).items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield " ".join([title, *(a.name if a.required else f"[{a.name}]" for a in arguments)])
        if not all(argument.required for argument in arguments):  # they can still all be given
            yield " ".join([title, *(argument.name for argument in arguments)])
        yield from sorted(f"{title} {flag(p)}" for p in command.params if p not in arguments)


def flag(option):
    text = "/".join([*option.opts, *option.secondary_opts]) + " (repeatable)" * option.multiple
    if option.required:
        return f"{text} (required)"
    return text if option.is_flag or option.default is None else f"{text} = {option.default}"


def surface():
    return [*library(), *command_line()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()


def test_type_checkers_see_each_lazy_name_in_its_home():
    tree = ast.parse(inspect.getsource(cr))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    imported = {alias.name: node.module for node in block.body for alias in node.names}
    assert imported == cr._HOMES | {"evaluation": "credibly", "plots": "credibly"}
    assert set(imported) <= set(dir(cr))


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
