"""Messages give their advice as Python arguments. This words it as the options of the running command."""

import ast
import fnmatch
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import click

from krimi.cli.options.tables import JOIN_OPTIONS, SECOND_TABLE_OPTIONS, parser_of

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = (
    rf"{_QUOTED}|\{{(?:{_QUOTED}|[^{{}}])*\}}|\[[^\]]*\]|True or False|\.\.\.|-?\w+(?:\.\d+)?(?:\([^()]*\))?"
)
_ARGUMENT = rf"(?P<name>[a-z][a-z_]*)=(?P<value>{_VALUE})?"
_INNER = rf"(?:{_QUOTED}|\([^()]*\)|[^()])*"
_HINT = rf" \((?P<hint>--?[a-z](?:{_QUOTED}|[^()])*)\)"
_PIECE = re.compile(
    # Quoted text is the user's own, and what follows a flag is its value.
    rf"(?<![\w=])(?:{_QUOTED})(?!\w)|(?<![\w(])--[a-z-]+ [^\s'\"=]+=\S*"
    rf"|(?:(?<![\w.-])(?:{_ARGUMENT}|(?P<function>[\w.]+)\((?P<inner>{_INNER})\)|(?P<word>join_attributes)))"
    rf"(?:{_HINT})?|{_HINT.replace('hint', 'lone')}| or (?P<other>--[a-z-]+)"
)
_OTHER_NAMES = {"exclude": "where", "mask": "clip", "n_neighbours": "neighbours", "range": "range_"}
_OF_THE_LAYER = {"id": "id", "crs": "crs", "dissolve": "dissolve", "layer": "layer", "sheet": "layer"}
_READERS = re.compile(r"(?:krimi\.)?(?:read_(?:prices|regions|table)|join_attributes)")
_WITH_OWN_OPTIONS = {"layer_joins": JOIN_OPTIONS} | dict.fromkeys(
    ("quantity", "expenditure", "weight", "outlets"), SECOND_TABLE_OPTIONS
)
_IN_PYTHON = " (in Python)"


def for_command(message: object, context: click.Context) -> str:
    """The message with `missing=0` as `--missing 0`, or as `--layer-missing 0` if it is about the layer.

    `context` is the command's, or that of the group which runs it. What has no option is marked as Python.
    """
    context = context.meta.get("krimi.command", context)
    command = context.command
    if isinstance(command, click.Group):
        command = command.get_command(context, context.invoked_subcommand or "") or command
    text, source = str(message), _source(str(message), context.params)
    nested = _WITH_OWN_OPTIONS.get(source)
    wording = _Wording(parser_of(nested) if nested else command, "" if nested else source)
    worded = re.sub(
        r"(--[a-z-]+)(?:,| or| and) \1(?![\w-])(?! ['\w]*[=!])", r"\1", _PIECE.sub(wording.piece, text)
    )
    if nested and re.search(r"(?<![\w-])--[a-z]", worded):
        flag = next(option.opts[0] for option in command.params if option.name == source)
        worded += f" Options for this file follow its name, as in {flag} 'FILE --sheet NAME'."
    return worded


def with_notes_for_command(summary: str, context: click.Context) -> str:
    """A printed summary, whose notes give advice as warnings do."""
    return re.sub("(?m)(?<=^Note: ).*", lambda note: for_command(note[0], context), summary)


def remember_command() -> None:
    """Note the running command's arguments, which tell what file a message is about."""
    context = click.get_current_context()
    context.meta["krimi.command"] = context


def _source(message: str, parameters: Mapping[str, Any]) -> str:
    """The parameter that gave the file whose name the message starts with; the innermost, if several."""
    found = ""
    for name in message.split(": ")[:2]:
        for parameter, given in sorted(parameters.items(), key=lambda item: item[0] != "price_paths"):
            texts = [
                text for text in (given if isinstance(given, tuple) else [given]) if isinstance(text, str)
            ]
            files = [PurePath(text.partition(" --")[0].strip("\"' ")) for text in texts]
            if any(name == file.name or (file.suffix and fnmatch.fnmatch(name, file.name)) for file in files):
                found = parameter
                break
    return "" if found.endswith(("_paths", "table_path")) else found


@dataclass(frozen=True)
class _Wording:
    command: click.Command
    source: str
    """The parameter that gave the file in question; empty for the prices, or for no file."""

    def piece(self, found: re.Match[str]) -> str:
        if found["other"]:
            return found[0] if self._with_flag(found["other"]) else ""
        hint = found["hint"] or found["lone"]
        if hint and self.source == "onto":
            hint = hint.replace("--xy", "--onto-xy")
        usable = hint and all(map(self._with_flag, re.findall(r"(?<![\w-])--?[a-z][a-z-]*", hint)))
        if found["lone"]:
            # After a list of arguments, it repeats what they have become.
            return found[0] if usable and "=" not in found.string[: found.start()][-60:] else ""
        if found["name"]:
            worded = self._argument(found["name"], found["value"])
        elif found["word"]:
            worded = "--join" if self._with_flag("--join") else None
        elif str(found["inner"]).startswith("partial_sill=") and not hint:
            # A fitted covariance is a description, not advice.
            return found[0]
        elif found["function"] and (found["function"] == "set_crs" or "=" in found["inner"] or hint):
            worded = self._call(found["function"], found["inner"])
        else:
            return found[0]
        python = found[0].removesuffix(f" ({found['hint']})")
        # A hint is written for the prices, unless it says otherwise.
        own: Any = {"": "-", "layer_path": ("--xy", "--layer")}.get(self.source, f"--{self.source}")
        fitting = usable and hint.startswith(own)
        return worded or (hint if fitting else python + _IN_PYTHON)

    def _call(self, function: str, inner: str) -> str | None:
        if function == "set_crs":
            return self._argument("crs", inner.partition(",")[0] or None)
        arguments = [self._argument(*found.groups()) for found in re.finditer(_ARGUMENT, inner)]
        return (
            " ".join(map(str, arguments))
            if _READERS.fullmatch(function) and arguments and all(arguments)
            else None
        )

    def _argument(self, name: str, text: str | None) -> str | None:
        option = self._option(name)
        if option is None:
            return None
        flag = max(option.opts, key=len)
        if text == "True or False":
            return " or ".join([flag, *option.secondary_opts])
        try:
            value = ast.literal_eval(text or "...")
        except (ValueError, SyntaxError):
            return None if "(" in str(text) else flag
        if option.is_flag:
            return next(iter(option.secondary_opts), f"no {flag}") if value is False else flag
        if isinstance(value, dict):
            sign = "!=" if name == "exclude" else "="
            return " ".join(f"{flag} {_quoted(f'{key}{sign}{_word(given)}')}" for key, given in value.items())
        if value is ...:
            return f"{flag} COLUMN!=VALUE" if name == "exclude" else flag
        values = value if isinstance(value, list) else ["none" if value is None else value]
        return " ".join(f"{flag} {_quoted(_word(one))}" for one in values)

    def _option(self, name: str) -> click.Option | None:
        names = [name, _OTHER_NAMES.get(name, name.removesuffix("s"))]
        flags = [f"--{one}" for one in names]
        of_layer = [f"--{_OF_THE_LAYER.get(one, f'layer-{one}')}" for one in names]
        if self.source == "layer_path":
            flags = of_layer
        elif self.source:
            prefix = "onto" if self.source == "clip" else self.source
            flags = [f"--{prefix}-{_OF_THE_LAYER.get(name, name)}"]
        else:
            own = [option for option in self.command.params if option.name in names]
            flags += [*(option.opts[0] for option in own), *of_layer]
        return next(filter(None, (self._with_flag(flag.replace("_", "-")) for flag in flags)), None)

    def _with_flag(self, flag: str) -> click.Option | None:
        options = [option for option in self.command.params if isinstance(option, click.Option)]
        return next((option for option in options if flag in (*option.opts, *option.secondary_opts)), None)


def _word(value: Any) -> str:
    if isinstance(value, list):
        return "|".join(map(_word, value))
    return "" if value is None else "..." if value is ... else str(value)


def _quoted(word: str) -> str:
    quoted = shlex.quote(word)
    # Windows' command prompt knows only double marks.
    return f'"{word}"' if os.name == "nt" and quoted != word else quoted
