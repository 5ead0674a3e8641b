"""What offices call things. Words are only a first test: `published.arithmetic` needs none."""

import re
from collections.abc import Iterable

from evenhand.core.bands import read_band
from evenhand.core.values import fold, number_readings

_TOTAL = re.compile(
    r"(?:.*!!)?(?:(?:grand |sub-?|row |column )?totals?(?:[ :,(].*)?|.* total|_t|sum|summe|overall|"
    r"totale|totaal|totalt|(?:ins)?gesamt|zusammen|ensemble|both sexes|everyone|persons|"
    r"ambos sexos|i alt|yhteensä|ogółem|celkem|総数|合計|"
    r"all(?: (?:persons|people|ages|households|groups|races|regions|incomes|categories|"
    r"usual residents)\b.*)?):?"
)
_ERROR_MARGIN = re.compile(r".*(?:margin of error|\bmoe\b|standard error|confidence interval).*")
_CODE = re.compile(r"(?:.*[ _])?(?:code|id)|year|rank|coordinate|decimals")
_PERCENT = re.compile(r"[ _,]*\(?(?:%|\bper ?cent(?:age)?\b|\bshare\b)\)?[ _]*")
_SUMMARY = re.compile(r"(?:median|mean|average)\b.*|percent allocated|(?:un)?weighted base")
_UNSTATED = re.compile(
    r"unk|unknown|missing|refused|no answer|don'?t know|does not apply|prefer not to say|"
    r"not (?:stated|known|reported|specified|applicable|available)|unbekannt|ohne angabe|"
    r"no consta|inconnu|onbekend|不詳"
)
_UNIT = re.compile(r"\(.*\)|\[.*\]|n|no\.?|%|number|count|persons|people|percent|thousands|anzahl")
_GROUP = re.compile(r"(?<![a-z])(?:groups?$|sex|gender|race|ethnic|geschlecht|religion|nationalit)")
_PERSON = re.compile(r"(?:.*[ _.-])?(?:id|uuid|e-?mail)|(?:(?:first|last|full|sur|user)[ _]?)?name")
_QUANTITY = re.compile(r"(?<![a-z])(?:age|alter|edad|income|earning|salary|wage|score|mark|hour)")
_PLACE = re.compile(
    r"(?<![a-z])(?:region|area|country|state|county|city|town|place|district|provinc|geo|name)"
)
_TRAIT = re.compile(
    r"(?<![a-z])(?:job|occupation|education|degree|level|grade|band|status|type|answer)"
)
_PERIOD_NAME = re.compile(
    r"year|time|date|period|jahr|zeit|stichtag|a[ñn]o|ann[oée]|jaar|år|tid|vuosi|rok|[年년]"
)
_YEAR = re.compile(r"(?:19|20)[0-9]{2}(?:[-/][0-9]{2,4}| ?[*(\[].{0,12}| [a-z]{1,2}|[年년].{0,4})?")
_DATE = re.compile(
    r"(?:19|20)[0-9]{2}(?:-[0-9]{2}-[0-9]{2}|[- ]?[qmk][0-9]{1,2})|"
    r"(?:[0-9]{1,2}[./][0-9]{1,2}[./]|"
    r"(?:[0-9]{1,2}\.? (?:de )?)?[a-zé]{3,10}[ .-](?:de )?)(?:19|20)[0-9]{2}"
)
# Marks for a figure that is given, but is estimated, provisional or the like.
_FLAGGED = re.compile(r"(.*[0-9%])(?: [bdefnprsuz]{1,3}| ?[A-Fpr*†]{1,2}| ?\([a-z]\)| ?\[[a-z]+\])")
_NO_FIGURE = re.compile(r"[-–—.…:*/x]{1,5}|: ?[a-z]{1,3}|\(\w\)|\[\w\]|[cfns]|n\.?[/ ]?[ap]\.?|±.*")


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label)))


def is_error_margin(label: str) -> bool:
    return bool(_ERROR_MARGIN.fullmatch(fold(label)))


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(fold(label)))


def is_unstated(label: str) -> bool:
    return bool(_UNSTATED.fullmatch(fold(label)))


def names_people(heading: str) -> bool:
    return bool(_PERSON.fullmatch(fold(heading)))


def is_unit(label: str) -> bool:
    return bool(_UNIT.fullmatch(fold(label)))


def is_measure(label: str) -> bool:
    return label.isdecimal() or bool(number_readings(label) or read_band(label))


def is_year(label: str) -> bool:
    return bool(_YEAR.fullmatch(fold(label)))


def is_date(label: str) -> bool:
    return bool(_DATE.fullmatch(fold(label))) and read_band(label) is None


def names_codes(heading: str) -> bool:
    return bool(_CODE.fullmatch(fold(heading)))


def names_groups(heading: str) -> bool:
    return bool(_GROUP.search(fold(heading))) and not names_quantity(heading)


def names_quantity(heading: str) -> bool:
    return bool(_QUANTITY.search(fold(heading)))


def names_places(heading: str) -> bool:
    return bool(_PLACE.search(fold(heading)))


def names_trait(heading: str) -> bool:
    return names_quantity(heading) or bool(_TRAIT.search(fold(heading)))


def names_periods(heading: str) -> bool:
    return bool(_PERIOD_NAME.search(fold(heading))) and not re.search("birth|[0-9]", fold(heading))


def names_percentages(heading: str) -> bool:
    return bool(_PERCENT.search(fold(heading)))


def repeats_as_percentages(heading: str, headings: Iterable[str]) -> bool:
    bare = _PERCENT.sub("", fold(heading))
    return bare != fold(heading) and (not bare or bare in map(fold, headings))


def without_flag(figure: str) -> str:
    flagged = _FLAGGED.fullmatch(figure)
    return flagged[1] if flagged else figure


def stands_for_no_figure(cell: str) -> bool:
    """The marks for a figure that is suppressed or unknown, and a margin such as ±12."""
    return bool(_NO_FIGURE.fullmatch(fold(cell)))
