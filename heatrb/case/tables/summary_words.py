"""The words that label a row of statistics, in the languages that spreadsheets come in."""

import re
import unicodedata
from typing import Literal

_CERTAIN = """
mean; average; avg; median; total; totals; sum; subtotal; grand total; count; variance; std; stdev;
stddev; std dev; st dev; standard deviation; standard error; std error; std err; deviation;
mittelwert; mittel; durchschnitt; summe; gesamt; gesamtergebnis; ergebnis; zwischensumme; anzahl;
varianz; standardabweichung; stabw; moyenne; mediane; somme; ecart type; sous total;
promedio; media; mediana; suma; recuento; varianza; desviacion estandar; desviacion tipica;
totale; somma; conteggio; deviazione standard; soma; contagem; variancia; desvio padrao;
gemiddelde; totaal; aantal; standaardafwijking; medelvarde; summa; totalt; antal; standardavvikelse;
gennemsnit; gjennomsnitt; middelvaerdi; standardafvigelse; standardavvik; i alt;
keskiarvo; keskihajonta; yhteensa; srednia; razem; odchylenie standardowe;
prumer; celkem; soucet; smerodatna odchylka; atlag; osszesen; osszeg; szoras;
ortalama; toplam; standart sapma; rata rata; jumlah; trung binh;
среднее; среднее значение; итого; всего; сумма; медиана; дисперсия; стандартное отклонение;
середнє; разом; μέσος όρος; σύνολο; τυπική απόκλιση; المتوسط; المجموع; ממוצע; औसत; कुल;
平均; 平均值; 平均値; 均值; 合計; 合计; 总计; 總計; 総計; 小計; 小计; 总和; 中央値; 中位数;
標準偏差; 标准差; 標準差; 标准偏差; 分散; 方差; 평균; 합계; 표준편차; 표준 편차; 분산
"""
# A specimen or an experiment may well go by one of these.
_POSSIBLE = """
n; s; sd; se; sem; cv; cov; var; mw; sigma; mu; σ; μ; x; range; spread; nombre; spannweite
"""
_EXTREME = """
min; max; minimum; maximum; peak; minimo; maximo; massimo; мин; макс; 最大; 最小; 最大値; 最小値;
最大值; 最小值; 최대; 최소
"""


def _words(text: str) -> str:
    """The words of a text, without case, accents, digits and punctuation."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("æ", "ae"))
    return " ".join(re.findall(r"[^\W\d_]+", "".join(c for c in plain if not _is_mark(c))))


def _is_mark(letter: str) -> bool:
    return unicodedata.category(letter).startswith("M")


_CERTAIN_WORDS = frozenset(map(_words, _CERTAIN.split(";")))
_POSSIBLE_WORDS = frozenset(map(_words, _POSSIBLE.split(";")))
_EXTREME_WORDS = frozenset(map(_words, _EXTREME.split(";")))


def summary_label(cell: str) -> Literal["certain", "extreme", "possible"] | None:
    """How surely a cell names a statistic: "Mean (W/mK)" does, and "n" or "Lot A mean" may."""
    if len(cell) > 60:
        return None
    bare = re.sub(r"\(.*\)|\[.*\]", "", cell)
    words, has_digits = _words(bare), any(map(str.isdigit, bare))
    if words in _CERTAIN_WORDS:
        return "possible" if has_digits else "certain"
    if words in _EXTREME_WORDS and not has_digits:
        return "extreme"
    is_named = (words in _POSSIBLE_WORDS and not has_digits) or _CERTAIN_WORDS & {*words.split()}
    return "possible" if is_named else None
