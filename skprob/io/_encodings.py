"""From bytes to text, in the encoding that a byte-order mark, the user or the words show."""

# ruff: noqa: RUF001

import codecs
import re
import unicodedata
from itertools import islice

from skprob._runtime.problems import TableError, quote, warn

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = "\0\ufeff\u200b\u200e\u200f"

# A header is too short for statistics, but its words are those of the trade: time, date, power,
# wind, speed, direction and so on. Stems, in lower case.
_JAPANESE = (
    "時刻 時間 日時 日付 年月 出力 発電 電力 風速 風向 風力 風車 気温 気圧 実績 予測 平均 号機"
)
_CYRILLIC = (
    "врем дата час мощн скорост ветр ветер вітр вятър направл напрям выработ потужн швидк энерг "
    "енерг квт мвт м/с температур давлен станци прогноз генерац факт"
)
_WESTERN = (
    "zähler höhe außen stärke böe verfügbar énergie température électri éolien période prévision "
    "début année energía dirección producción generación eólic potência direção produção médi "
    "velocità måling mätning päivä lämpö"
)
_WORDS = {
    "cp1252": _WESTERN,
    "cp1250": "prędko ciśnien dzień wartość średni výkon čas větr směr výrob rýchl teljesít "
    "szél idő dátum hőmérs vânt direcți direcţi viteză moč",
    "cp1251": _CYRILLIC,
    "cp1253": "ώρα ωρα ημερομην χρόνο ισχύ ισχυ ταχύτ ταχυτ ανέμ ανεμ άνεμ παραγωγ ενέργ διεύθυν",
    "cp1254": "güç gücü rüzgar rüzgâr hız yön üretim sıcakl basınç",
    "cp1255": "זמן תאריך שעה הספק מהירות רוח כיוון ייצור",
    "cp1256": "وقت تاريخ ساعة قدرة طاقة سرعة رياح اتجاه زمان توان سرعت",
    "cp1257": "vėj vēj ātrum võimsus kuupäev ražo",
    "cp874": "เวลา วันที่ กำลัง ความเร็ว ทิศทาง พลังงาน",
    "gb18030": "时间 时刻 日期 功率 风速 风向 风机 风电 风场 发电 电量 出力 有功 温度 气温 气压 "
    "湿度 实际 预测 平均 容量 机组 状态 名称 编号",
    "cp950": "時間 時刻 日期 功率 風速 風向 風機 風力 風場 發電 電量 出力 溫度 氣溫 氣壓 濕度 實際 "
    "預測 平均 容量 機組 狀態 名稱",
    "cp932": _JAPANESE,
    "cp949": "시간 시각 일시 일자 날짜 출력 발전 전력 풍속 풍향 풍력 기온 온도 기압 습도 예측 평균 "
    "용량 호기 지점 설비",
    # Too rare to be chosen on statistics alone.
    "euc_jp": _JAPANESE,
    "koi8_r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "iso8859_5": _CYRILLIC,
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_USUAL = list(_WORDS)[: list(_WORDS).index("euc_jp")]

# Each national standard keeps its everyday characters in a block of their own. In a tie, the
# narrower block comes first: Korean bytes are all everyday Chinese too, but seldom the reverse.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xa7\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa2\xa4-\xc5][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]",
}


def decode(content: bytes, encoding: str | None) -> str:
    """Return the text. A byte-order mark outranks `encoding`, which outranks detection."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, encoding) or _unmarked_utf16(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise TableError(f"{encoding!r} is not an encoding.", ("encoding", "cp1252")) from None
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_legacy(content)
        line = content.count(b"\n", 0, error.start) + 1
        raise TableError(f"Line {line} is not valid {encoding}.", ("encoding", "NAME")) from error


def clean(text: str) -> str:
    """Compose accents, and drop the invisible characters that exports leave behind."""
    for character in _INVISIBLE:
        if character in text:
            text = text.replace(character, "")
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def _decode_legacy(content: bytes) -> str:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 0.02 * len(content[:2000]):
        raise TableError("The file is not text. Save it as CSV, xlsx or Parquet.")

    # Digits say nothing of the code page, and would drown the few words that do.
    lines = islice((line for line in content.splitlines() if not line.isascii()), 5000)
    fields = (field for line in lines for field in re.split(rb"[\t,;]+", line))
    words = list(dict.fromkeys(field for field in fields if not field.isascii()))[:200]
    sample = b" ".join(words)
    known = {name: _known_letters(sample.decode(name, "replace"), _WORDS[name]) for name in _WORDS}

    as_utf8 = content.decode("utf-8", "replace")
    n_stray = as_utf8.count("\ufffd")
    n_sound = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - n_stray
    # Two bytes of an East Asian character are often valid UTF-8 by chance.
    if n_sound >= 2 * n_stray and not any(known[name] for name in _EVERYDAY):
        warn("The file is UTF-8 but for a few bytes, which were read as cp1252.")
        stray = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return content.decode("utf-8", "surrogateescape").translate(stray)

    by_words = sorted(filter(known.get, known), key=lambda name: -known[name])
    for encoding in by_words + _by_statistics(sample):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        example = quote(words[0].decode(encoding, "replace"))
        warn(
            f"The file is not UTF-8 and was read as {encoding}, which gives {example}.",
            ("encoding", encoding),
        )
        return text
    raise TableError("The file is not UTF-8 and its encoding is unclear.", ("encoding", "NAME"))


def _known_letters(text: str, words: str) -> int:
    """Count the letters beyond ASCII in those of `words` that `text` holds."""
    text = text.lower()
    return sum(c.isalpha() and not c.isascii() for w in words.split() if w in text for c in w)


def _by_statistics(sample: bytes) -> list[str]:
    """Rank the code pages for text that has no known word."""
    from charset_normalizer import from_bytes

    likely = [match.encoding for match in from_bytes(sample, cp_isolation=_USUAL)]
    # A lone accent or degree sign is too little for the detector; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        likely.insert(0, "cp1252")
    else:
        pairs = _EVERYDAY.items()
        likely[:0] = [
            name for name, pair in pairs if re.fullmatch(rb"(?:[ -~]|%b)*+" % pair, sample)
        ]
    # The unit of a temperature or a direction is a better sign than the detector's statistics.
    likely.sort(key=lambda name: not re.search(r"°[CF)\]]|℃", sample.decode(name, "ignore")))
    return likely
