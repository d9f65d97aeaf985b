"""The settings under which sites' results are reported together."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.compare import SiteAnalysis, grouped, who_has_what
from casecohort_lib.consortium.shared_model import (
    ASKED_KEYS,
    DESIGN_KEYS,
    DETAIL_KEYS,
    MODEL_KEYS,
    SHOWN_KEYS,
    settings_from,
)
from casecohort_lib.errors import Findings

_FROM_ANY_SITE = ("subcohort", "sampled", "sets", *ASKED_KEYS, *SHOWN_KEYS)
"""Keys that are taken from the first site that states them, if the sites differ."""


def common_settings(
    name: str, sites: Sequence[SiteAnalysis], findings: Findings
) -> tuple[Settings, frozenset[str]]:
    """The common model with as much of the design as all sites share, and the keys they do not."""
    first = sites[0].shared.settings
    keys = {key: first[key] for key in MODEL_KEYS if key in first}
    # With `episodes`, `entry` says where rows start, which the other sites have no need of.
    without_episodes = (s.shared.settings for s in sites if not s.settings.selection.episodes)
    keys["entry"] = next(without_episodes, first).get("entry")
    differing = set()
    for key in (*DESIGN_KEYS, *DETAIL_KEYS, *ASKED_KEYS, *SHOWN_KEYS):
        stated = _stated(key, sites)
        sites_by_value = grouped(
            (json.dumps(stated.get(site.name), ensure_ascii=False, sort_keys=True), site.name)
            for site in sites
        )
        agreed = len(sites_by_value) == 1
        if not agreed and key in SHOWN_KEYS:
            findings.warn(f"The sites' '{key}' differ. Those of {next(iter(stated))!r} are used.")
        elif not agreed and key != "reference":
            differing.add(key)
            findings.warn(
                f"Each site's estimates follow its own '{key}': {who_has_what(sites_by_value)}."
            )
        if stated and (agreed or key in _FROM_ANY_SITE):
            keys[key] = _merged(key, list(stated.values()))
    return settings_from({**keys, "by": "site"}, name), frozenset(differing)


def _stated(key: str, sites: Sequence[SiteAnalysis]) -> Mapping[str, Any]:
    """By site, the key's value, where it is neither absent nor switched off."""
    values = {site.name: site.shared.settings.get(key) for site in sites}
    return {site: each for site, each in values.items() if each is not None and each is not False}


def _merged(key: str, values: Sequence[Any]) -> object:
    """Every contrast, cause and modifier that some site has. Of other keys, the first value."""
    if key in ("contrasts", "competing"):
        return {name: each for value in values for name, each in value.items()}
    if key == "subgroups":
        modifiers = dict.fromkeys(each for value in values for each in value["by"])
        return {**values[0], "by": list(modifiers)}
    return values[0]
