"""Says once, on the console, what several analyses or groups have to say."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from casecohort_lib.errors import Notice, NoticeKind, listed, quoted

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z'])")

Owners = dict[str, list[str | None]]
"""By analysis, the groups of `by` that a notice is about. None stands for the whole analysis."""


def which(names: Collection[str], every: Collection[str]) -> str:
    """Some of a study's analyses, as briefly as may be: 'all', 'all but crude', 'crude, spline'."""
    others = [name for name in every if name not in names]
    if not others:
        return "all"
    if len(others) < len(names) - 1:
        return f"all but {', '.join(others)}"
    return ", ".join(names)


def once(notices: Mapping[str, Sequence[Notice]], start: str) -> list[str]:
    """The lines for the notices of each analysis, with no text repeated. `start` is 'warning: '.

    A notice names the analyses and groups that have it, unless it is true of every analysis.
    Notices of one kind that end alike, such as counts of the lost with the same assumption, are
    listed together, and their ending is said once.
    """
    owners: dict[str, Owners] = {}
    alike: dict[tuple[NoticeKind, str], list[str]] = {}
    for analysis, own in notices.items():
        for notice in own:
            if notice.body not in owners:
                *opening, last = _SENTENCE_END.split(notice.body)
                ending = last if opening else f"\n{last}"  # a lone sentence is nobody's ending
                alike.setdefault((notice.kind, ending), []).append(notice.body)
            groups = owners.setdefault(notice.body, {}).setdefault(analysis, [])
            group = None if notice.group is None else notice.group.text
            if group not in groups:
                groups.append(group)
    lines = []
    for bodies in alike.values():
        whose = [_whose(owners[body], notices) for body in bodies]
        first, *more = _with_one_ending(bodies, whose)
        lines.append(start + first)
        lines += [f"  {line}" for line in more]
    return lines


def _with_one_ending(bodies: Sequence[str], whose: Sequence[str]) -> Iterator[str]:
    if len(bodies) == 1:
        yield whose[0] + bodies[0]
        return
    sentences = [_SENTENCE_END.split(body) for body in bodies]
    most = min(map(len, sentences)) - 1  # each keeps at least its first sentence
    shared = 0
    while shared < most and len({own[-1 - shared] for own in sentences}) == 1:
        shared += 1
    for names, own in zip(whose, sentences, strict=True):
        yield names + " ".join(own[:-shared])
    yield f"[all of these] {' '.join(sentences[0][-shared:])}"


def _whose(owners: Owners, every: Collection[str]) -> str:
    """What stands before a notice: nothing, "Group 'east': " or "[crude, spline] "."""
    by_groups: dict[str, list[str]] = {}
    for analysis, own in owners.items():
        by_groups.setdefault(_groups(own), []).append(analysis)
    if len(every) == 1:
        (groups,) = by_groups
        return f"{groups[0].upper()}{groups[1:]}: " if groups else ""
    if len(by_groups.get("", ())) == len(every):
        return ""
    parts = (
        f"{which(names, every)}: {groups}" if groups else which(names, every)
        for groups, names in by_groups.items()
    )
    return f"[{'; '.join(parts)}] "


def _groups(groups: Sequence[str | None]) -> str:
    names = [name for name in groups if name is not None]
    if not names:
        return ""
    words = f"{'group' if len(names) == 1 else 'groups'} {quoted(names, len(names))}"
    return listed(["the whole analysis", words]) if None in groups else words
