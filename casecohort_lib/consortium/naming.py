"""One record for each term, however the sites spell its factors or order them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from casecohort_lib.consortium.compare import SiteAnalysis
from casecohort_lib.consortium.meaning import factor_key
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.formula.model import Model
from casecohort_lib.study.terms import InSubgroup, Modified, OfCause, Term, WholeTerm


class Spellings:
    """The first site that has a term gives it its spelling, and its place among the terms."""

    def __init__(self, sites: Sequence[SiteAnalysis]) -> None:
        self._effects: dict[Hashable, Coefficient] = {}
        self._whole_terms: dict[Hashable, WholeTerm] = {}
        self._factor_keys = {
            (site.name, cause): _factor_keys(model)
            for site in sites
            for cause, model in {"": site.models.outcome, **site.models.causes}.items()
        }
        self.labels: dict[Coefficient, str] = {}
        """Every coefficient of the outcome that some site has, with its name for readers."""
        for site in sites:
            model = site.models.outcome
            for effect, label in zip(model.coefficients(), model.labels(), strict=True):
                self.labels.setdefault(self.effect(site, effect), label)
            for cause, own in site.models.causes.items():
                for effect in own.coefficients():
                    self.effect(site, effect, cause)
            for term in model.terms:
                self._whole_term(site, WholeTerm(tuple(model.factors_of(term))))

    def term(self, site: SiteAnalysis, term: Term) -> Term:
        """The common record for any of a site's terms."""
        match term:
            case Coefficient():
                return self.effect(site, term)
            case InSubgroup():
                return replace(term, effect=self.effect(site, term.effect))
            case OfCause():
                return replace(term, effect=self.effect(site, term.effect, term.cause))
            case WholeTerm():
                return self._whole_term(site, term)
            case Modified():
                return replace(term, term=self._whole_term(site, term.term))
        return term

    def effect(self, site: SiteAnalysis, effect: Coefficient, cause: str = "") -> Coefficient:
        """The common record for a site's effect on the outcome, or on a competing cause."""
        keys = self._factor_keys[site.name, cause]
        meaning = frozenset(replace(part, factor=keys[part.factor]) for part in effect.parts)
        common = self._effects.setdefault((cause, meaning), effect)
        return replace(common, period=effect.period)

    def _whole_term(self, site: SiteAnalysis, term: WholeTerm) -> WholeTerm:
        keys = self._factor_keys[site.name, ""]
        return self._whole_terms.setdefault(frozenset(keys[name] for name in term.factors), term)


def _factor_keys(model: Model) -> dict[str, str]:
    return {name: factor_key(factor) for name, factor in model.own_factors.items()}
