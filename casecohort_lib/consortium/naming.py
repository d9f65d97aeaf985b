"""One name for each term, however the sites spell it."""

from collections.abc import Sequence

from casecohort_lib.consortium.compare import Part
from casecohort_lib.consortium.meaning import TermKey, factor_key, term_keys
from casecohort_lib.formula.model import Model


def _whole_terms(model: Model) -> dict[str, frozenset[str]]:
    """The formula's factors and terms, by which trends and tests are named."""
    keys = {name: factor_key(factor) for name, factor in model.own_factors.items()}
    found = {name: frozenset([key]) for name, key in keys.items()}
    for owner, scoped in zip(model.owners, model.blocks, strict=True):
        found[owner] = found.get(owner, frozenset()) | {keys[f] for f, _ in scoped if f in keys}
    return found


class Names:
    """The first of the parts that has a term gives it its place and spelling."""

    def __init__(self, parts: Sequence[Part]) -> None:
        common: dict[tuple[str, TermKey | frozenset[str]], str] = {}
        self.labels: dict[str, str] = {}
        self._own: dict[str, dict[str, str]] = {}
        for part in parts:
            own = self._own[part.site] = {}
            for name, whole in _whole_terms(part.model).items():
                own[name] = common.setdefault(("", whole), name)
            for cause, model in part.models.items():
                start = f"{cause}/" if cause else ""
                terms = zip(term_keys(model), model.names(), model.labels(), strict=True)
                for key, name, label in terms:
                    own[start + name] = common.setdefault((cause, key), start + name)
                    if not cause:
                        self.labels.setdefault(own[name], label)
            for name, (first, *_) in part.model.in_each_period().items():
                own.setdefault(name, own[part.model.names()[first]].rpartition(":period[")[0])

    def of(self, part: Part, term: str) -> str:
        """Also for a name that goes on after a term's: 'x | sex=f', 'cut(x, [1]):period[2]'."""
        own = self._own[part.site]
        if term in own:
            return own[term]
        starts = [name for name in own if term.startswith((f"{name} | ", f"{name}:period["))]
        start = max(starts, key=len, default="")
        return own.get(start, "") + term.removeprefix(start)
