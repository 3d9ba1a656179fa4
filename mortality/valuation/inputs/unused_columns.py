"""Whether a column of a book that is not used could affect the value, judging by its heading and its contents."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.reading.labels import fold, parse_sex
from mortality.reading.tables.numbers import matches
from mortality.valuation.inputs.headings import CURRENCY, Heading
from mortality.valuation.inputs.labels import parse_frequency, parse_status

_HOLDER = (
    r"member(?:ship)?|pension(?:er)?|annuitant|policy|contract|employee|staff|payroll|person|record|client"
)
_NUMBER = r"id|identifier|no|nr|num|number|ref|reference|key"
_IDENTIFIER = re.compile(
    rf"(?:unique )?(?:(?:{_HOLDER}|scheme member|ni|national insurance|social security) ?)?(?:(?:{_NUMBER}) ?)+|"
    r"member|policy|nino|ssn|bsn|uid|uuid|matricule|"
    r"(?:deelnemers?|polis|personeels|personal|mitglieds|vertrags|versicherten|person)(?:nummer|nr)"
)
_NAME = re.compile(
    rf"(?:(?:{_HOLDER}|spouse|partner|first|last|full|given|family|middle|maiden) )*"
    r"(?:(?:sur|fore|first|last|vor|nach)?names?|initials?|title|(?:achter|voor)?naam|(?:pre)?nom|nombre|apellidos?)"
)
# These describe a member, and leave the value alone even if they hold numbers or dates.
_DESCRIPTIVE = re.compile(
    rf"(?:(?:pension )?(?:scheme|plan|fund|section|employer|company|department|branch|region|group|spouse|partner) )+"
    rf"(?:{_NUMBER}|code|name)|(?:scheme |plan )?section|scheme|plan|employer|department|region|row|line|index|"
    r"(?:pension|age|amount) (?:band|group)|"
    r"unnamed \d+|(?:post|postal|zip|tax|sort) ?code|zip|plz|address(?: line)?(?: \d)?|marital status|"
    rf"(?:(?:tele)?phone|tel|mobile|(?:bank )?account)(?: (?:{_NUMBER}))?|iban|e ?mail(?: address)?|"
    r"(?:final |pensionable )*(?:salary|service)|date (?:of )?(?:join(?:ed|ing)|hired?|entry)(?: scheme| company)?|"
    r"(?:join(?:ing)?|hire|entry|extract|extraction|run) date|joined|(?:last )?(?:updated|modified)|created"
)
_DECIDING = re.compile(
    r"\b(?:age|birth|dob|retire\w*|nr[ad]|npa|\w*pensio\w*|\w*rente|annuity|amount|benefit|increases?|escalat\w*|"
    r"index\w+|revalu\w*|[clr]pi|cola|freq\w*|status|death|died|dead|deceased|alive|dod|spouses?|partner|widow\w*|"
    r"survivor|depend[ae]nt|revers\w*|guarantee\w*|gmp|lump|bridg\w*|temporary|term|cease\w*|deferr\w*|suspen\w*|"
    r"in payment|commut\w*|timing|advance|arrears|joint|impair\w*|loading|rating|multiplier)\b"
)
_STATUS = re.compile(
    r"\b(?:deceased|died|dead|deferred|preserved|suspended|transferred|commuted|lapsed|leaver|terminated|ceased|"
    r"overleden|slaper|premievrij|gewezen|(?:ver|ge)storben|tot|anwarter\w*|ausgeschieden|decedee?|differee?|"
    r"radiee?|fallecid[oa]|diferid[oa]|decedut[oa]|falecid[oa]|avliden|afdød|død|zmarl[ya])\b"
)
_INCREASE = re.compile(r"\b(?:[clr]pi|cola|index[- ]linked|indexed|escalating|joint life)\b|\d ?%")
_FLAG = re.compile(r"[ynjx]|yes|no|true|false|ja|nein|nee|nej|oui|non|si|sim|nao")
_DATE = re.compile(
    r"\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{2,4}\b.*|(?:19|20)\d\d[01]\d[0-3]\d|\d\d?[a-z]{3}\d{4}"
)
_NUMERIC = re.compile(rf"(?:{CURRENCY})? ?[-+(]?[.,]?\d[\d.,' ]*(?:e[-+]?\d+)?\)? ?(?:{CURRENCY})?")
_NOTHING = r"(?i)|-|n/?a|none|null|nan|0+(?:[.,]0*)? ?%?"
_CURRENCY = re.compile(CURRENCY)
_MAX_INSPECTED = 2000
_MAX_AGE = 120
# Distinct numbers that all have the same length are identifiers if they are longer than this.
_MAX_AMOUNT_DIGITS = 6


def is_identifier(heading: Heading) -> bool:
    return not heading.units and bool(_IDENTIFIER.fullmatch(heading.phrase))


def is_name(heading: Heading) -> bool:
    return bool(_NAME.fullmatch(heading.phrase))


def reason_to_stop(heading: Heading, cells: pa.Array, is_grouping: bool = False) -> str | None:
    """What suggests that the column decides the value, as the predicate of a sentence; or None.

    A column by which the user groups the members is judged only by its heading and by any status that it holds.
    """
    distinct = pc.unique(cells)
    filled = distinct.filter(pa.array(~matches(distinct, _NOTHING)))
    if not len(filled):
        return None
    texts = [fold(text) for text in filled[:_MAX_INSPECTED].to_pylist()]
    is_descriptive = bool(_DESCRIPTIVE.fullmatch(heading.phrase))
    if any(_STATUS.fullmatch(text) or parse_status(text) in ("deferred", "deceased") for text in texts):
        return "holds a status, such as deceased or deferred"
    if is_descriptive:
        return None
    if not is_grouping and (contents := _deciding_contents(texts, varies=len(distinct) > 1, cells=cells)):
        return f"holds {contents}"
    if _DECIDING.search(heading.phrase) and not all(parse_status(text) == "in payment" for text in texts):
        return "has a heading that bears on the value"
    return None


def _deciding_contents(texts: list[str], varies: bool, cells: pa.Array) -> str | None:
    def mostly(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(bool(pattern.fullmatch(text)) for text in texts) >= len(texts)

    if mostly(_DATE):
        return "dates"
    if mostly(_NUMERIC):
        return None if _are_serial_numbers(cells) else "numbers, which could be ages, amounts, rates or codes"
    if any(map(_STATUS.search, texts)):
        return "a status, such as deceased or deferred"
    if any(map(_INCREASE.search, texts)):
        return "percentages or terms of the pension"
    frequencies = [parse_frequency(text) for text in texts if len(text) > 1]
    if any(each and each > 1 for each in frequencies):
        return "frequencies of payment"
    if sum(bool(_CURRENCY.fullmatch(text)) for text in texts) > 1:
        return "several currencies"
    if varies and all(map(_FLAG.fullmatch, texts)):
        return "yes or no for each member"
    if all(parse_sex(text) in ("female", "male") for text in texts):
        return "sexes"
    return None


def _are_serial_numbers(cells: pa.Array) -> bool:
    """Whether the cells are distinct whole numbers that count the rows, or have the look of identifiers."""
    if not matches(cells, r"\d{1,18}").all() or len(pc.unique(cells)) < len(cells):
        return False
    numbers = cells.cast(pa.int64()).to_numpy()
    counts_rows = len(numbers) > 2 and (np.diff(numbers) == 1).all() and not 1 < numbers[0] <= _MAX_AGE
    lengths = pc.unique(pc.utf8_length(cells)).to_pylist()
    is_code = len(lengths) == 1 and (lengths[0] > _MAX_AMOUNT_DIGITS or matches(cells, r"0\d+").any())
    return bool(counts_rows or is_code or numbers.tolist() == [0, 1])
