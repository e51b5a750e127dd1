"""A simulator that is an external program."""

import hashlib
import json
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Callable, Collection, Mapping, Set
from copy import copy
from functools import lru_cache
from numbers import Real
from pathlib import Path, PureWindowsPath
from typing import Any

from .._inputs.checks import listed, plain, warn
from .._inputs.tables import default_names
from ._cache.descriptions import CODE
from ._cache.fingerprint import fingerprint
from ._cache.keys import digest, key_of
from ._folders import INPUTS, LOG, describe_log, mark_unread, new_folder, take_unread
from ._program import execute, has_shell, refuse_shell_syntax
from ._report import SimulationWarning

# The parts of a field such as {name:.6g}, in an argument or a template.
_IDENTIFIER = r"[^\W\d]\w*"
_FORMAT = r"(?P<repr>!r)?(?::(?P<format>[^{}\s\"']+| \d*\.\d+[eEfgG]))?"
_DOUBLED = r"(?P<doubled>\{\{|\}\})"


class Command:
    """A simulator that runs an external program, in a new folder for each run.

    ``{name}`` in an argument or a template stands for that input, and ``{name:.6g}`` formats it.
    Unnamed inputs are ``x0``, ``x1`` and so on. ``{{name}}`` gives the text ``{name}``. Other
    braces, and ``${name}``, are left as they are, unless the text doubles all its braces as for
    `str.format`. There is no shell: each argument reaches the program as one piece of text. Windows
    runs a ``.bat`` or ``.cmd`` file in a shell all the same, so there an input that would not stay
    text is refused.

    What the program prints goes to ``log.txt`` in the folder, and the inputs to ``inputs.json``.
    An exit code other than 0 fails the run, and the end of the log is shown. Folders are kept.

    Parameters
    ----------
    args : list of str or Path
        The program and its arguments. It runs in the run's folder, so name a file of your own by a
        `pathlib.Path`, which is made absolute and is not filled in.
    templates : dict, list of Path or None
        The files to write into the folder. A dict maps a name to a text, to a `pathlib.Path` to
        take the text from, or to bytes, which are written as they are. A list of paths keeps
        their names.
    read : callable
        Takes the folder, as a `pathlib.Path`, once the program has ended. Returns the output, in
        any form that `run_design` takes. If it raises, the next call with the same folders reads
        that folder again before it would run the program.
    workdir : path, default=None
        Where the folders go. By default, ``work`` in the job's `cache_dir`, or without one a new
        folder among the system's temporary files.

    Examples
    --------
    >>> import sys, tempfile
    >>> from skfkrig.simulation import Command, run_design
    >>> workdir = tempfile.TemporaryDirectory()
    >>> solver = Command(
    ...     [sys.executable, "model.py"],
    ...     {"model.py": "print({x0} * {x1})"},
    ...     read=lambda folder: float((folder / "log.txt").read_text()),
    ...     workdir=workdir.name,
    ... )
    >>> run_design(solver, [[2, 3], [4, 5]])
    array([ 6., 20.])
    >>> workdir.cleanup()
    """

    def __init__(
        self, args: Any, templates: Any, read: Callable[[Path], Any], workdir: Any = None
    ) -> None:
        if not callable(read):
            raise TypeError(f"read must be a function of the run's folder; got {read!r}.")
        self.templates = _read_templates(templates)
        self.args = _read_args(args, self.templates)
        self.read = read
        self.workdir = None if workdir is None else Path(workdir).expanduser().absolute()
        self._default_workdir = Path(tempfile.gettempdir(), f"skfkrig-{uuid.uuid4().hex}")

    def __repr__(self) -> str:
        return f"Command({[str(argument) for argument in self.args]})"

    def __call__(self, row: Any) -> Any:
        """Run the program once.

        Parameters
        ----------
        row : dict or array-like of shape (n_features,)
            The inputs.

        Returns
        -------
        output : object
            What `read` returns.
        """
        inputs = _by_name(row)
        args = self._args_for(inputs)
        files = {INPUTS: json.dumps(inputs, default=str).encode()}
        for name, content in self.templates.items():
            if isinstance(content, str):
                text = fill(content, inputs, f"The template {name!r}")
                content = text.encode(errors="surrogateescape")
            files[name] = content

        workdir = self.workdir or self._default_workdir
        key, task = key_of(inputs), self._digest_of_task(args, files)
        for folder, failed_reader in take_unread(workdir, key, task):
            try:
                return self._read(folder, task)
            except Exception:
                # If `read` is unchanged, the output may be at fault, and a new run may mend that.
                if failed_reader != self._digest_of_reader():
                    raise
        folder = new_folder(workdir, key)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            if content.startswith(b"#!"):  # a script, which may be the program
                (folder / name).chmod((folder / name).stat().st_mode | stat.S_IXUSR)
        execute(args, folder)
        return self._read(folder, task)

    def _args_for(self, inputs: dict[str, Any]) -> list[str]:
        """Return the program and its arguments, with the inputs filled in."""
        args = []
        for position, argument in enumerate(self.args):
            if not isinstance(argument, str):
                args.append(str(argument))
                continue
            args.append(fill(argument, inputs, "args"))
            used = sorted(names_in(argument, inputs, "args"))
            refuse_shell_syntax(args, position, (str(inputs[name]) for name in used))
        return args

    def _read(self, folder: Path, task: str) -> Any:
        try:
            output = self.read(folder)
            if output is None:
                raise TypeError("`read` returned None. It must return the run's output.")
            return output
        except BaseException as error:
            mark_unread(folder, task, self._digest_of_reader())
            error.add_note(f"The program finished, but `read` failed. {describe_log(folder)}")
            raise

    def _beside(self, cache_dir: Path) -> "Command":
        """Return the same command, with its folders by default where a later job finds them."""
        command = copy(self)
        command._default_workdir = cache_dir / "work"
        return command

    def _digest_of_task(self, args: list[str], files: dict[str, bytes]) -> str:
        """Return a hash of all that the program is given."""
        contents = {name: digest(content) for name, content in files.items()}
        times = [path.stat().st_mtime_ns for path in self._own_files()]
        return digest(ascii([args, contents, times]))

    def _digest_of_reader(self) -> str:
        found = fingerprint(self.read)
        return digest(repr([found[path] for path in sorted(found) if path.endswith(CODE)]))

    def _own_files(self) -> list[Path]:
        """Return the user's files among the arguments, such as the program or a mesh."""
        return [path for path in self.args if isinstance(path, Path) and os.path.isfile(path)]

    def _depends_on(self) -> dict[str, Any]:
        """Return what decides the outputs, for the cache to compare. `workdir` does not."""
        files = self._own_files()  # known by their content, so that a project can be moved
        args = [Path(each).name if each in files else str(each) for each in self.args]
        parts = {"args": args, "templates": self.templates, "read": self.read}
        for number, path in enumerate(files):
            if os.access(path, os.R_OK):
                with path.open("rb") as file:
                    content = hashlib.file_digest(file, "sha256").hexdigest()
                # An empty file is likely a log, which the runs will add to.
                parts[f"file {number + 1}, {path.name}"] = content if path.stat().st_size else []
        return parts

    def _check_inputs(self, rows: list[Any]) -> None:
        """Refuse what the program cannot be given, and warn of inputs that it is never told."""
        if has_shell(str(self.args[0])):
            for row in rows:
                self._args_for(_by_name(row))  # which refuses a label that would not stay text
        inputs = _by_name(rows[0])
        texts: list[tuple[str, Any]] = [("args", argument) for argument in self.args]
        texts += [(f"The template {name!r}", content) for name, content in self.templates.items()]
        used = set()
        for place, text in texts:
            if isinstance(text, str):
                used |= set(inputs) if INPUTS in text else set()
                used |= names_in(text, inputs, place)
        unused = [name for name in inputs if name not in used]
        if unused and (used or self.templates):  # with neither, it can only mean to read INPUTS
            message = (
                f"No argument or template uses the inputs {listed(unused)}. Write "
                f"{{{unused[0]}}} where one belongs, or name {INPUTS} if the program reads that."
            )
            warn(SimulationWarning(message))


def _by_name(row: Any) -> dict[str, Any]:
    if hasattr(row, "items"):
        return {str(name): plain(value) for name, value in row.items()}
    return dict(zip(default_names(len(row)), map(plain, row), strict=True))


def _read_args(args: Any, templates: Collection[str]) -> list[str | Path]:
    """Return the arguments: texts to fill in, and paths to pass as they are."""
    is_list = isinstance(args, Collection) and not isinstance(args, str | bytes | Mapping | Set)
    if not is_list or len(args) == 0:
        raise TypeError(
            f"args must be a list with the program and each argument, such as ['solver', '-i', "
            f"'input.txt'], since no shell splits it; got {args!r}."
        )
    checked: list[str | Path] = []
    for position, argument in enumerate(args):
        if isinstance(argument, os.PathLike):
            checked.append(Path(argument).expanduser().absolute())
        elif not isinstance(argument, str | Real):
            raise TypeError(f"args[{position}] must be text, a number or a Path; got {argument!r}.")
        elif os.path.normpath(str(argument)) in map(os.path.normpath, templates):
            checked.append(str(argument))
        elif _names_own_file(str(argument), is_program=position == 0):
            checked.append(Path(str(argument)).absolute())
        else:
            checked.append(str(argument))
    return checked


def _names_own_file(text: str, is_program: bool) -> bool:
    """Tell whether a text is a file's path from here, and so not from the run's folder."""
    if not os.path.isfile(text):
        return False
    return os.path.isabs(text) or (is_program and os.path.dirname(text) != "")


def _read_templates(templates: Any) -> dict[str, str | bytes]:
    """Return the files by name: texts to fill in, and bytes to write as they are."""
    if templates is None:
        return {}
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    if isinstance(templates, Mapping):
        entries = [(os.fspath(name), content) for name, content in templates.items()]
    else:
        entries = [(Path(path).name, Path(path)) for path in templates]
    files: dict[str, str | bytes] = {}
    for name, content in entries:
        _check_file_name(name, taken=[LOG, *files])
        if isinstance(content, os.PathLike):
            raw = Path(content).expanduser().read_bytes()
            is_binary = b"\0" in raw
            content = raw if is_binary else raw.decode(errors="surrogateescape")  # any 8-bit code
        if not isinstance(content, str | bytes):
            raise TypeError(
                f"The template {name!r} must be text, bytes or a Path; got {content!r}."
            )
        files[name] = content
    return files


def _check_file_name(name: str, taken: list[str]) -> None:
    path = PureWindowsPath(name)  # which knows both separators, and drives
    if not path.parts or path.anchor or ".." in path.parts:
        raise ValueError(
            f"The template {name!r} would not be inside the run's folder. Name it from that "
            "folder, such as 'input.txt' or 'system/controlDict'."
        )
    if path in map(PureWindowsPath, taken):
        raise ValueError(f"The name {name!r} is taken, by the log or another template. Rename it.")


@lru_cache
def _patterns(names: tuple[str, ...]) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return what to replace in a text that doubles all its own braces, and in any other text."""
    longest_first = sorted(names, key=len, reverse=True)
    name = "|".join([*map(re.escape, longest_first), _IDENTIFIER])
    field = rf"(?<!\$)\{{(?P<name>{name}){_FORMAT}\}}"  # ${name} is the program's own
    escaped = rf"\{{(?P<escaped>\{{(?:{name})\}})\}}"
    return re.compile(f"{_DOUBLED}|{field}"), re.compile(f"{escaped}|{field}")


def _pattern_for(text: str, names: Collection[str]) -> re.Pattern[str]:
    strict, lenient = _patterns(tuple(names))
    rest = strict.sub("", text)
    return lenient if "{" in rest or "}" in rest else strict


def names_in(text: str, names: Collection[str], place: str) -> set[str]:
    """Return the inputs that a text uses, and refuse a name that is none of them."""
    used = {match["name"] for match in _pattern_for(text, names).finditer(text) if match["name"]}
    unknown = sorted(used - set(names))
    if unknown:
        raise ValueError(
            f"{place} has {{{unknown[0]}}}, but the inputs are {listed(names)}. Correct the name, "
            f"or write {{{{{unknown[0]}}}}} if the program is to see the braces."
        )
    return used


def fill(text: str, inputs: Mapping[str, Any], place: str) -> str:
    """Return a text with the inputs in it. They are put in once, and never read again."""
    names_in(text, inputs, place)

    def replacement(match: re.Match[str]) -> str:
        if match["name"] is None:
            groups = match.groupdict()
            return groups.get("escaped") or groups["doubled"][0]
        value = plain(inputs[match["name"]])
        style = match["format"] or ""
        if match["repr"]:
            value = repr(value)
        elif style.endswith("d") and isinstance(value, float) and value.is_integer():
            value = int(value)  # the row of an array holds floats
        try:
            return format(value, style)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{place} has {match[0]}, which cannot show {value!r}.") from error

    return _pattern_for(text, inputs).sub(replacement, text)
