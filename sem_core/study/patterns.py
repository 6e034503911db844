"""Finding subjects' files by a pattern with ``{subject}``, ``{session}``, ``{run}``, ``*``."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sem_core.errors import InputError, listing, raise_all, suggest
from sem_core.study.participants import bare_id

_FIELDS = ("subject", "session", "run")
_TOKEN = re.compile(r"(\{[^{}/]*\}|\*+)")


@dataclass(frozen=True)
class Match:
    """One file and whose it is. ``session`` and ``run`` are empty if the pattern has none."""

    subject: str
    session: str
    run: str
    path: Path


def find_files(
    pattern: str, folder: Path, subjects: Iterable[str], key: str
) -> tuple[list[Match], list[str]]:
    """The listed subjects' files in natural order, and the files of nobody listed.

    The disk is searched once, whatever the number of subjects. ``key`` names the setting.
    """
    tokens = _tokens(os.path.expanduser(pattern), key)
    wild = "".join("*" if index % 2 else glob.escape(token) for index, token in enumerate(tokens))
    expression = _expression(tokens)
    spellings = {
        s: subject for subject in subjects for s in (bare_id(subject), f"sub-{bare_id(subject)}")
    }
    lengths = sorted({len(spelling) for spelling in spellings}, reverse=True)

    matches: dict[tuple[str, str, str], Match] = {}
    strangers, problems = [], []
    for name in sorted(glob.glob(re.sub(r"\*+", "*", wild), root_dir=folder), key=natural):
        text = unicodedata.normalize("NFC", name)
        # Try the ids that occur in the name, longest first, so that 1_2 is not read as 1.
        attempts = (
            expression.fullmatch(f"{s}\0{text}") for s in _pieces(text, lengths) if s in spellings
        )
        if not (found := next(filter(None, attempts), None)):
            strangers.append(name)
            continue
        fields = found.groupdict()
        match = Match(
            spellings[fields["subject"]],
            fields.get("session", ""),
            fields.get("run", ""),
            folder / name,
        )
        first = matches.setdefault((match.subject, match.session, match.run), match)
        if first is not match:
            cause = f"two files match '{match.subject}': {first.path} and {match.path}"
            fix = "Narrow the pattern, or mark what differs with {run} or {session}."
            problems.append(InputError(cause, key, fix))
    raise_all(problems[:10])
    if not matches:
        fix = f"Relative paths start at {folder}."
        if strangers:
            ids = listing(dict.fromkeys(spellings.values()), 3)
            fix = f"It finds {listing(strangers, 3)}, but the ids are {ids}."
        raise InputError(f"the pattern '{pattern}' matches no participant's file", key, fix)
    return list(matches.values()), strangers


def natural(text: str) -> list[str]:
    """A sort key that puts run 2 before run 10."""
    return [
        *(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", text)),
        text,
    ]


def _tokens(pattern: str, key: str) -> list[str]:
    """Literal text at the even positions, and a field or ``*`` at the odd ones."""
    tokens = _TOKEN.split(re.sub(r"(?<=.)//+", "/", pattern))
    for token in tokens[1::2]:
        if token[0] == "{" and token[1:-1] not in _FIELDS:
            raise InputError(
                f"unknown field {token} in '{pattern}'", key, suggest(token[1:-1], _FIELDS)
            )
        if token.startswith("**"):
            raise InputError(
                f"'**' is not supported in '{pattern}'", key, "Write one */ for each folder."
            )
    if "{subject}" not in tokens:
        raise InputError(
            f"the pattern '{pattern}' has no {{subject}}", key, "Put it where the id stands."
        )
    return tokens


def _expression(tokens: list[str]) -> re.Pattern[str]:
    """Matches an id, a NUL and a path that is that subject's."""
    parts, seen = ["(?P<subject>[^\0]+)\0"], set()
    for index, token in enumerate(tokens):
        name = token[1:-1]
        if index % 2 == 0:
            parts.append(re.escape(unicodedata.normalize("NFC", token)))
        elif token == "*":
            parts.append("[^/]*")
        elif name == "subject":
            # Next to a star, an id must not run on into more digits or letters: 1 is not 10.
            before = (
                r"(?:(?<!\d)(?=\d)|(?<![^\W\d_])(?=\D))"
                if tokens[index - 2 : index] == ["*", ""]
                else ""
            )
            after = r"(?![^\W_])" if tokens[index + 1 : index + 3] == ["", "*"] else ""
            parts.append(f"{before}(?P=subject){after}")
        else:
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)")
            if tokens[index + 1 : index + 3] == ["", "*"]:
                parts.append(r"(?![^\W_])")
            seen.add(name)
    return re.compile("".join(parts))


def _pieces(text: str, lengths: list[int]) -> Iterator[str]:
    return (
        text[start : start + length]
        for length in lengths
        for start in range(len(text) - length + 1)
    )
