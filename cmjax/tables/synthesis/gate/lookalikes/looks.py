"""What a column's text looks like, by its values and its header, and the forms that imitate it.

A look only chooses among made-up values. It has no say in what is hidden.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cmjax.data import headers
from cmjax.tables.entities import personal, vocabulary
from cmjax.tables.entities.personal import Personal
from cmjax.tables.synthesis.gate.lookalikes.faking import Forms, listed

_LONGEST_TITLE = 8  # Words.
_SENTENCE = "{{Noun}} {{modal}} {{clause}}."
_SENTENCE_LENGTH = 38
_MOST_SENTENCES = 200
_MOST_READ = 300  # Characters of one value.


class Look(NamedTuple):
    """A kind of text. A column has it if it has the header, and most of its values the pattern.

    Attributes:
        forms: Those of `faking.py`, in stages. Within a stage, `|` stands between the forms.
        header: Matches its last words, in small letters.
        is_code: Whether a pattern that is learned from the real values is the better likeness.
    """

    forms: Sequence[str]
    header: str = ".*"
    values: str = ".*"
    is_code: bool = False

    @property
    def stages(self) -> list[Forms]:
        return [stage.split("|") for stage in self.forms]


_FIRST_NAMES = "{{first_name}}", "{{given}}", "{{given}}-{{given}}"
_LAST_NAMES = "{{last_name}}", "{{family}}", "{{family}}-{{family}}"
_FULL_NAMES = (
    "{{first_name}} {{last_name}}",
    "{{given}} {{family}}",
    "{{given}} ?. {{family}}",
)
_LISTED_NAMES = (
    "{{last_name}}, {{first_name}}",
    "{{family}}, {{given}}",
    "{{family}}, {{given}} ?.",
)
_ADDRESSES = "{{street_address}}", "%### {{street_name}}", "%### {{stem}}by {{Noun}}"
_LANDS = "{{stem}}ia|{{stem}}onia|{{stem}}ara", "New {{stem}}ia|{{stem}}o-{{stem}}ia"
_STATES = "state|province|region|district|territory|canton|prefecture"
_COUNTRIES = "country|nation|nationality"
# Of a made-up file, each with the pattern of the real ones that it stands for.
_FOLDERS = {"/{{noun}}/": "/", "{{noun}}/": r".*[/\\]", "": ""}
_SUFFIXES = {
    "jpg": "jpe?g",
    "png": "png|jpe?g|gif|bmp|svg|webp|tiff?",
    "mp3": "mp3|wav|flac|ogg",
    "mp4": "mp4|mov|avi|mkv",
    "pdf": "pdf|docx?|xlsx?|pptx?|txt|csv|zip|png|jpe?g|html?",
}
_CODE = "( code| abbr)?"
_WORDS = r"\D*"

# The first that fits is taken. Those that their values give away come first.
_LOOKS = (
    Look(["{{date}}"], values=r"\d{4}-\d\d-\d\d"),
    Look(["{{date}} {{time}}:00"], values=r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"),
    Look(["{{date}}T{{time}}:00Z"], values=r"\d{4}-\d\d-\d\dT\d\d:\d\d.*"),
    Look(["10.{{byte}}.{{byte}}.{{byte}}"], values=r"(\d{1,3}\.){3}\d{1,3}"),
    Look([":".join(["02", *["^^"] * 5])], values=r"([\da-f]{2}:){5}[\da-f]{2}"),
    Look(["^^^^^^^^-^^^^-4^^^-a^^^-" + "^" * 12], values=r"\w{8}(-\w{4}){3}-\w{12}"),
    Look(["{{hex_color}}"], values=r"#[\da-f]{6}"),
    Look(["{{timezone}}"], values=r"(africa|america|asia|australia|europe|pacific)/\S+"),
    Look(["{{mime_type}}"], values=r"(application|audio|image|text|video)/[-+.\w]+"),
    Look(["{{user_agent}}"], values=r"mozilla/.*"),
    Look(
        ["{{noun}}.example.com", "{{noun}}-{{noun}}#.example.com"], values=r"\S+\.(com|org|net|io)"
    ),
    *(
        Look([folder + "{{noun}}_{{noun}}##." + suffix], values=rf"{start}.+\.({suffixes})")
        for folder, start in _FOLDERS.items()
        for suffix, suffixes in _SUFFIXES.items()
    ),
    Look(["/{{noun}}/{{noun}}", "/{{noun}}/{{noun}}/%####"], values=r"/\S+"),
    Look(["{{adjective}}-{{noun}}-{{noun}}"], "slug|permalink"),
    Look(["{{noun}}_{{noun}}##.txt"], "file|filename"),
    Look(
        ["(%##) 555-####", "(%##) %##-####"],
        "((tele|cell)?phone|tel|mobile|fax)( number| no)?",
        is_code=True,
    ),
    Look(["%####", "%####-####"], "zip|(zip|post|postal) ?code|plz", is_code=True),
    Look(["{{iban}}", "GB##????" + "#" * 14], "iban", is_code=True),
    Look(["{{currency_code}}", "???"], "currency( code)?", "[a-z]{3}"),
    Look(["{{country_code}}", "{{pair}}", "???"], f"({_COUNTRIES}){_CODE}", "[a-z]{2}"),
    Look(["{{state_abbr}}", "{{pair}}", "???"], f"({_STATES}){_CODE}", "[a-z]{2}"),
    Look(["???", "????"], f"({_COUNTRIES}|{_STATES}){_CODE}", "[a-z]{3}"),
    Look(["{{country}}", *_LANDS], _COUNTRIES, _WORDS),
    Look(["{{state}}", *_LANDS], _STATES, _WORDS),
    Look(
        ["{{city}}", "{{given}}ton|{{family}}ville|Port {{given}}", "{{given}}ton {{Noun}}"],
        "city|county|town|village|municipality|suburb|borough|birth ?place|hometown|location|place",
        _WORDS,
    ),
    Look(_ADDRESSES, "(addr|address|street)( line)?", ".* .*"),
    Look(["{{language_name}}", "{{stem}}ish|{{stem}}ese"], "language", r"\D{4,}"),
    Look(["{{color_name}}", "{{Adjective}} {{color_name}}"], "colou?r", _WORDS),
    Look(
        ["{{company}}", "{{family}} {{Noun}} Inc|{{stem}}ex {{Noun}} Ltd"],
        "company|employer|firm|organi[sz]ation|business|supplier|vendor|manufacturer|maker?|brand|"
        "publisher|shipper|carrier|airline|studio|bank|agency",
        r".*[^\W\d]{3}.*",
    ),
    Look(["{{stem}}ton College", "{{family}} {{Noun}} College"], "school|college|university"),
    Look(
        ["{{job}}", "{{Noun}} Manager|{{Noun}} Analyst", "{{Noun}} and {{Noun}} Officer"],
        "job|occupation|profession|position|(job|contact|employee|staff|worker) title",
        _WORDS,
    ),
    Look(
        ["{{user_name}}", "{{adjective}}_{{noun}}##"],
        "user|username|login|handle|nick|nickname|screen name|account name",
        r"\S*[^\W\d]{3}\S*",
    ),
    Look(_FIRST_NAMES, "(first|given|middle|fore|vor|f) ?name|name (first|given)"),
    Look(_LAST_NAMES, "(last|family|maiden|sur|nach|l) ?name|name (last|family)"),
    Look(
        ["{{prefix}}", "Prof.|Rev.|Hon.|Capt.|Sir|Dame"],
        "courtesy|salutation|honorific|prefix",
        r"\D{2,5}",
    ),
)
_PEOPLE = re.compile(
    r"\b(composer|writer|director|actor|artist|editor|coach|author|contact|manager|owner|person|"
    r"customer|employee|user|member|student|patient|player|staff)( name)?$"
)
_THINGS = re.compile(r"\b(title|subject|product|item|track|song|album|film|movie|book)( name)?$")


def look_of(header: str, table: str, texts: Sequence[str], holds: Personal) -> Look | None:
    """The first look that fits the column. Under a header such as `name`, the table's counts."""
    header, texts = _in_full(header, table), [text[:_MOST_READ] for text in texts]
    if look := _first_that_fits(header, texts):
        return look
    if holds == Personal.ADDRESSES:
        return Look(_ADDRESSES)
    if holds == Personal.CONTACTS and mostly(texts, re.compile(r"[-+\d ()./]+").fullmatch):
        return _first_that_fits("phone", texts)
    for field in ("country", "state"):
        if mostly(texts, set(listed(field)).__contains__):
            return _first_that_fits(field, texts)
    if _are_people(header, texts, holds):
        return Look(_names_like(texts))
    are_places = len(texts) > personal.FEW_VALUES and mostly(texts, vocabulary.is_place)
    return _first_that_fits("city", texts) if are_places else None


def worded_like(texts: Sequence[str]) -> list[Forms]:
    """Titles or sentences, about as long as the real ones."""
    shares = np.linspace(0.1, 0.9, 9)
    words = np.quantile([len(text.split()) for text in texts], shares).round().astype(int).tolist()
    is_prose = mostly(texts, lambda text: text.count(" ") > 2 and text.endswith((".", "!", "?")))
    if is_prose or np.median(words) > _LONGEST_TITLE:
        sentences = np.quantile([*map(len, texts)], shares) / _SENTENCE_LENGTH
        counts = sentences.round().clip(1, _MOST_SENTENCES).astype(int)
        return [[" ".join([_SENTENCE] * count) for count in counts]]
    stages: list[Forms] = [[_title(count) for count in words], [_title(2)], [_title(4)]]
    if mostly(texts, lambda text: 2 * sum(map(str.isupper, text)) > len(text.split())):
        return stages
    # Only the first field keeps its capital.
    return [[form[:3] + form[3:].lower() for form in forms] for forms in stages]


def coded_like(texts: Sequence[str]) -> list[Forms]:
    """For codes that are too few to learn from. Only their length and their alphabet are kept."""
    length = min(int(np.median([*map(len, texts)])), _MOST_READ)
    if mostly(texts, str.isdigit):
        form = "%" + "#" * (length - 1)
    elif mostly(texts, re.compile("[0-9a-fA-F]{8,}").fullmatch):
        form = "^" * length
    else:
        digits = length // 2 if mostly(texts, re.compile(r"\d").search) else 0
        form = "?" * (length - digits) + "#" * digits
    return [[form + "#" * more] for more in range(8)]


def mostly(texts: Sequence[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(map(bool, map(test, texts))) > len(texts)


def _first_that_fits(header: str, texts: Sequence[str]) -> Look | None:
    for look in _LOOKS:
        has_header = re.search(rf"\b({look.header})( ?name)?( \d)?$", header)
        if has_header and mostly(texts, re.compile(look.values, re.I | re.S).fullmatch):
            return look
    return None


def _in_full(header: str, table: str) -> str:
    """With spaces between its words. The `Name` of `the table Cities` is `city name`."""
    words = " ".join(headers.words_of(header))
    if words not in ("name", "title", "label", "code"):
        return words
    subject = "".join(headers.words_of(re.split(r"[/\\]", table)[-1].partition(".")[0])[-1:])
    return f"{re.sub('(?<!s)s$', '', re.sub('(?<!mov)ies$', 'y', subject))} {words}"


def _are_people(header: str, texts: Sequence[str], holds: Personal) -> bool:
    """The gate takes any few capitalized words for a name, and so most titles too."""
    if _THINGS.search(header):
        return False
    if _PEOPLE.search(header) and mostly(texts, re.compile(r"\D+ \D+").fullmatch):
        return True
    words = [word for text in texts for word in vocabulary.words_in(text) if len(word) > 2]
    if holds == Personal.NAMES:
        return not mostly(words, vocabulary.is_ordinary)
    if mostly(texts, str.isupper) or not mostly(texts, re.compile(r"\D{1,40}").fullmatch):
        return False
    return mostly(words, lambda word: vocabulary.is_name(word) and not vocabulary.is_ordinary(word))


def _names_like(texts: Sequence[str]) -> Sequence[str]:
    if mostly(texts, re.compile("[^ ,]+,[^,]*").fullmatch):
        return _LISTED_NAMES
    if mostly(texts, lambda text: " " in text):
        return _FULL_NAMES
    is_first = mostly(texts, lambda text: text.casefold() in vocabulary.names().first)
    return _FIRST_NAMES if is_first else _LAST_NAMES


def _title(words: int) -> str:
    short = "{{Noun}}", "{{Adjective}} {{Noun}}", "The {{Adjective}} {{Noun}}"
    if words <= len(short):
        return short[max(words, 1) - 1]
    return f"{_title(min(words, _LONGEST_TITLE) - 3)} {'of' if words < 7 else 'and'} the {short[0]}"
