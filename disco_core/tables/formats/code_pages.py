"""Which code page a file is in, judged by whether its words could be words of that page's languages.

A table holds a few names, which is too little for a detector that counts letters. So nothing is guessed:
Windows-1252 is read if it gives plausible words, and the others serve to say what else the file may be.
"""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

_VOWELS = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýœăąěęıőůűāēėīįūų"
_V, _C = f"[{_VOWELS}]", f"[^{_VOWELS}\\W]"
_MAX_SAMPLES = 2_000
# The second byte of an East Asian character may be any of these.
_SAMPLE = re.compile(rb"(?<![@-~\x80-\xff])[@-~]*+[\x80-\xff][@-~\x80-\xff]*+")
_WORD = re.compile(r"[^\W\d_ªº¹²³¼½¾µ]+")

_WESTERN = (
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúüñàèòïç", "áâãàçéêíóôõúü", "àèéìíòóùú", "æøåäöéèêüóòô"),
    *("áðéíóúýþæöø", "áéíóúëïöüè", "äöõüšžå", "šžáéíóúý"),
)
# Signs that Western text does not have, or not in such a place.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[À-ÿ]{3}|[\ufffdƒˆ˜¤¦¨¬¯¸]|[^\x00-\x7f][`^\\{}~]"
    r"|(?<![A-Za-z])[^\x00-\x7f\xa0«“„‘‚¿¡][À-ÿŒœŠšŽžŸ](?![A-Za-z])"
    r"|[a-z][ŠŽŸŒÀ-ÖØ-Þ]|[A-Za-z][‚„†‡‰‹›”¡-©«±-³¶¹-¿][a-z]|[a-z][‚¹]|\B£[a-zó]|[a-z]{2}(?<!m)(?<!ft)³"
    r"|[aeiou]º|(?<![\w.])[ªº¿][a-z]{2}(?!.*\?)|[a-z]{2}’[ao]\b|[a-z]—[nsz]\b|[a-z]–[ao]\b"
    r"|[ÂÃÄÅ][^\x00-\x7fÀ-ÿ]"  # UTF-8, in a file that also has bytes that are not
)
# Western letters in places where only the letter of another code page would stand.
_MISPLACED = re.compile(
    r"[ìù][a-z]|[aeoyáí]ò|[aeáí]è|è[aeioukáéíú]|iæ$|æ[aiou]|ø[áí]|[aeiouáí]ø[aiou]|øe(?!$|[rnst]($|n|s|e))|yõ"
    rf"|ñ(?!$)(?!{_V})|.ñ$|œ(?![uiedns])|ã(?![oeisz]|$)|^ð|^ý[^mr]|þ(?!{_V}|[rjv])|(?<!{_V})[šž](?!{_V}|[klptvdc]{_V}|tr)"
    rf"|{_C}[šž]{_C}"
)
_LATIN_SLIP = rf"^.$|^{_C}+$|{_C}[čřńę](?<!ę){_C}|{_C}ř$|ń{_V}|ăo|őe|śu|{_V}[ĺŕ]|ŕ$|ů$|ě$"
_FOREIGN_SLIP = "[a-z]"
_CYRILLIC = "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґ"
_CYRILLIC_SLIP = f"{_FOREIGN_SLIP}|^[ъыьш]$|^[ъыь]|[аеиоуя][ъыь]"
_HAN = "\u4e00-\u9fff"


class _Page(NamedTuple):
    name: str
    region: str
    alphabets: tuple[str, ...]
    slip: str


_PAGES = (
    _Page(
        "cp1250",
        "Central European",
        ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
        _LATIN_SLIP,
    ),
    _Page("mac-roman", "Mac", _WESTERN[:6], f"^.$|{_MISPLACED.pattern}|í[st]$|^[ldn]í|^ä|úu"),
    _Page("cp850", "DOS", _WESTERN[:6], f"^.$|{_MISPLACED.pattern}|õ|^ß|{_C}ß|ß[rnz]"),
    _Page("cp1254", "Turkish", ("çğıöşüâî\u0307",), "^.$|^ğ"),
    _Page("cp1257", "Baltic", ("ąčęėįšųūž", "āčēģīķļņšūž"), f"{_LATIN_SLIP}|ē[aou]|[ųįģķ]|ą$"),
    _Page("cp1251", "Cyrillic", (_CYRILLIC,), _CYRILLIC_SLIP),
    _Page("koi8-r", "Cyrillic", (_CYRILLIC,), _CYRILLIC_SLIP + "|^.$"),
    _Page("cp866", "Cyrillic, DOS", (_CYRILLIC,), _CYRILLIC_SLIP + "|^.$"),
    _Page("cp1253", "Greek", ("ά-ώ",), f"{_FOREIGN_SLIP}|ς.|^ψ$"),
    _Page("cp1255", "Hebrew", ("\u05d0-\u05ea",), "[a-z]|^.$|[\u05da\u05dd\u05df\u05e3\u05e5]."),
    _Page("cp1256", "Arabic", ("\u0621-\u064a",), "[a-z]|^.$|[\u0629\u0649]."),
    _Page("shift-jis", "Japanese", (f"\u3005\u3040-\u30ff{_HAN}",), "[a-z]"),
    _Page("euc-kr", "Korean", ("\uac00-\ud7a3",), _FOREIGN_SLIP),
    _Page("gbk", "Chinese", (_HAN,), "[a-z]|^.$"),
    _Page("big5", "Chinese, traditional", (_HAN,), "[a-z]|^.$"),
)


class Reading(NamedTuple):
    """A code page, and a word of the file as it would be read in it."""

    name: str
    region: str
    example: str

    def __str__(self) -> str:
        return f'"{self.example}" in {self.name} ({self.region})'


def samples(data: bytes) -> list[bytes]:
    """The distinct words that are not ASCII, up to a limit."""
    found = (match[0] for match in _SAMPLE.finditer(data))
    return list(dict.fromkeys(itertools.islice(found, 50 * _MAX_SAMPLES)))[:_MAX_SAMPLES]


def not_western(sample: bytes) -> bool:
    """Whether a sample is implausible as Windows-1252."""
    text = sample.decode("cp1252", "replace")
    if _GARBLED.search(text):
        return True
    words = [word.lower() for word in _WORD.findall(text) if not word.isascii() and len(word) > 1]
    return any(_MISPLACED.search(word) or not any(_fits(word, each) for each in _WESTERN) for word in words)


def other_readings(found: list[bytes], share: float) -> list[Reading]:
    """The other code pages in which that share of the samples is plausible and differs, the best first."""
    scores = {}
    for page in _PAGES:
        texts = [sample.decode(page.name, "replace") for sample in found]
        changed = [
            text for text, old in zip(texts, found, strict=True) if text != old.decode("cp1252", "replace")
        ]
        plausible = max(
            sum(_is_plausible(text, each, page.slip) for text in texts) for each in page.alphabets
        )
        if changed and plausible >= share * len(found):
            scores[Reading(page.name, page.region, changed[0][:40])] = plausible
    return [reading for reading, score in scores.items() if score == max(scores.values())]


def _is_plausible(text: str, alphabet: str, slip: str) -> bool:
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    if not words or re.search(r"[^\x00-\x7f\xa0–—‘’„“”«»€]", _WORD.sub("", text)):
        return False
    is_cased = all(word.isupper() or word[1:] == word[1:].lower() for word in words)
    return is_cased and all(
        _fits(word, alphabet) and not re.search(slip, word) for word in map(str.lower, words)
    )


def _fits(word: str, alphabet: str) -> bool:
    return bool(re.fullmatch(f"[a-z{alphabet}]+", word))
